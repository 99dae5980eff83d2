"""Finding components by name, through pluggy."""

import difflib
import functools
import importlib.metadata
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

import pluggy

from dqp_framework._errors import DQPWarning, PluginError
from dqp_framework._interfaces.component import Component

_PROJECT = "dqp_framework"
BUILT_IN = "dqp-framework"
C = TypeVar("C", bound=type[Component])

hookimpl = pluggy.HookimplMarker(_PROJECT)
"""Marks a plug-in's ``dqp_components`` function."""


class _Hooks:
    @pluggy.HookspecMarker(_PROJECT)
    def dqp_components(self) -> Iterable[type[Component]]:  # type: ignore[empty-body]
        """The component classes that a plug-in provides."""


class Registration(NamedTuple):
    """A component, and the distribution that provides it."""

    kind: str
    name: str
    provider: str
    component: type[Component]


class Registry:
    """The components of some plug-ins, and what went wrong with the others."""

    def __init__(self) -> None:
        self.entries: list[Registration] = []
        self.problems: list[str] = []

    def load(self, entry_point: importlib.metadata.EntryPoint) -> None:
        """Add one plug-in. Each has its own manager, so that a broken one harms no other."""
        provider = entry_point.dist.name if entry_point.dist else entry_point.name
        manager = pluggy.PluginManager(_PROJECT)
        manager.add_hookspecs(_Hooks)
        try:
            manager.register(entry_point.load())
            manager.check_pending()
            results = manager.hook.dqp_components()
            if not results:
                raise PluginError("it has no dqp_components function marked with @hookimpl")
            self.entries += [_entry(cls, provider) for classes in results for cls in classes]
        except (Exception, SystemExit) as error:
            self.problems.append(
                f"The plug-in {provider!r} ({entry_point.value}) is broken and was skipped: "
                f"{type(error).__name__}: {error}"
            )

    def clashes(self) -> list[str]:
        """A sentence for each name that two plug-ins claim."""
        providers: dict[tuple[str, str], list[str]] = {}
        for entry in self.entries:
            providers.setdefault((entry.kind, entry.name), []).append(entry.provider)
        return [
            f"The {kind} name {name!r} is claimed by {' and '.join(claims)}."
            for (kind, name), claims in providers.items()
            if len(claims) > 1
        ]

    def find(self, kind: str, name: str) -> type[Component]:
        """The class with this name, which may be written ``provider:name``."""
        provider, _, short = name.rpartition(":")
        known = [entry for entry in self.entries if entry.kind == kind]
        found = [e for e in known if e.name == short and provider in ("", e.provider)]
        if len(found) == 1:
            return found[0].component
        if found:
            choices = " or ".join(repr(f"{entry.provider}:{short}") for entry in found)
            raise PluginError(f"Several plug-ins provide the {kind} {name!r}. Ask for {choices}.")
        names = sorted({entry.name for entry in known})
        hints = [f"Did you mean {close!r}?" for close in difflib.get_close_matches(name, names, 1)]
        sentences = [f"There is no {kind} named {name!r}.", *hints, f"Known: {', '.join(names)}."]
        raise PluginError(" ".join([*sentences, *self.problems]))


def _entry(cls: Any, provider: str) -> Registration:
    if not (isinstance(cls, type) and issubclass(cls, Component)):
        raise PluginError(f"{cls!r} is not a subclass of one of the framework's interfaces.")
    return Registration(cls.kind, cls.registered_name, provider, cls)


@functools.cache
def registry() -> Registry:
    """The installed plug-ins, loaded on first use."""
    found = Registry()
    for entry_point in importlib.metadata.entry_points(group=_PROJECT):
        found.load(entry_point)
    for problem in found.problems:
        warnings.warn(problem, DQPWarning, stacklevel=2)
    return found


def components() -> list[Registration]:
    """Every registered component, as ``(kind, name, provider, component)``."""
    return sorted(registry().entries, key=lambda entry: entry[:3])


def register(cls: C) -> C:
    """Make a class available by name in this process. Works as a decorator, and may be repeated."""
    entry, entries = _entry(cls, "local"), registry().entries
    for other in [other for other in entries if other[:2] == entry[:2]]:
        if other.provider != "local":
            raise PluginError(
                f"The {entry.kind} name {entry.name!r} belongs to {other.provider}. "
                "Rename the class, or set its registered_name."
            )
        entries.remove(other)
    entries.append(entry)
    return cls


def create(kind: str, name: str, *arguments: Any) -> Any:
    """An instance of the component with this kind and name, such as ``("kernel", "matern52")``."""
    cls: Any = registry().find(kind, name)
    try:
        return cls(*arguments)
    except TypeError as error:
        raise PluginError(
            f"The {kind} {name!r} cannot be built from its name alone ({error}). "
            f"Pass an instance of {cls.__name__}."
        ) from error
