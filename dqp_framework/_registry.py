"""Finding components by name, through pluggy."""

import difflib
import functools
import importlib.metadata
import itertools
import re
import sys
import threading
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

    def __init__(self, entry_points: Iterable[importlib.metadata.EntryPoint]) -> None:
        self.entries: list[Registration] = []
        self.problems: list[str] = []
        self._waiting = list(entry_points)
        self._lock = threading.Lock()

    def load(self) -> list[str]:
        """Add the plug-ins that are not in yet, and return what went wrong with them."""
        problems = []
        # No lock is held over an import, since the imported module may itself ask for a component.
        for entry_point in list(self._waiting):
            entries, found = [], []
            try:
                entries = _entries_of(entry_point)
            except (Exception, SystemExit) as error:
                if _is_being_imported(entry_point.module):
                    continue  # it asked for a component before its own hook was defined
                found.append(
                    f"The plug-in {_provider_of(entry_point)!r} ({entry_point.value}) is broken "
                    f"and was skipped: {type(error).__name__}: {error}"
                )
            with self._lock:
                if any(other is entry_point for other in self._waiting):
                    self.entries += entries
                    self.problems += found
                    self._waiting = [other for other in self._waiting if other is not entry_point]
                    problems += found
        return problems

    def clashes(self) -> list[str]:
        """A sentence for each name that two plug-ins claim."""
        providers: dict[tuple[str, str], dict[type, str]] = {}
        for entry in self.entries:
            providers.setdefault((entry.kind, entry.name), {})[entry.component] = entry.provider
        return [
            f"The {kind} name {name!r} is claimed by {' and '.join(claims.values())}."
            for (kind, name), claims in providers.items()
            if len(claims) > 1
        ]

    def find(self, kind: str, name: str) -> type[Component]:
        """The class with this name, which may be written ``provider:name``."""
        provider, _, short = name.rpartition(":")
        known = [entry for entry in self.entries if entry.kind == kind]
        found = [e for e in known if e.name == short and _is_from(e, provider)]
        if len({entry.component for entry in found}) == 1:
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


def _provider_of(entry_point: importlib.metadata.EntryPoint) -> str:
    return entry_point.dist.name if entry_point.dist else entry_point.name


def _is_from(entry: Registration, provider: str) -> bool:
    """Whether the provider is left open or matches, by pip's rules for names."""
    wanted, actual = (re.sub(r"[-_.]+", "-", name).lower() for name in (provider, entry.provider))
    return wanted in ("", actual)


def _entries_of(entry_point: importlib.metadata.EntryPoint) -> list[Registration]:
    """One plug-in's components. Each has its own manager, so that a broken one harms no other."""
    manager = pluggy.PluginManager(_PROJECT)
    manager.add_hookspecs(_Hooks)
    manager.register(entry_point.load())
    manager.check_pending()
    results = manager.hook.dqp_components()
    if not results:
        raise PluginError("it needs a function dqp_components, marked @hookimpl, to return a list.")
    provider = _provider_of(entry_point)
    entries = list(dict.fromkeys(_entry(cls, provider) for classes in results for cls in classes))
    for first, second in itertools.combinations(entries, 2):
        if first[:2] == second[:2]:
            raise PluginError(f"two of its classes are the {first.kind} {first.name!r}.")
    return entries


def _is_being_imported(module: str) -> bool:
    names = itertools.accumulate(module.split("."), "{}.{}".format)
    specs = (getattr(sys.modules.get(name), "__spec__", None) for name in names)
    return any(getattr(spec, "_initializing", False) for spec in specs)


@functools.cache
def _installed() -> Registry:
    return Registry(importlib.metadata.entry_points(group=_PROJECT))


def registry() -> Registry:
    """The installed plug-ins, loaded on first use."""
    found = _installed()
    for problem in found.load():
        warnings.warn(problem, DQPWarning, stacklevel=2)
    return found


def components() -> list[Registration]:
    """Every registered component, as ``(kind, name, provider, component)``."""
    return sorted(registry().entries, key=lambda entry: entry[:3])


def register(cls: C) -> C:
    """Make a class available by name in this process. Works as a decorator, and may be repeated."""
    entry, entries = _entry(cls, "local"), registry().entries
    if any(other.component is cls for other in entries):
        return cls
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


def built_in(kind: str, name: str, *arguments: Any) -> Any:
    """An instance of a built-in component, even if another plug-in claims its name too."""
    return create(kind, f"{BUILT_IN}:{name}", *arguments)
