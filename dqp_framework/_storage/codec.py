"""Components as JSON and arrays. Decoding imports and evaluates nothing that a file names."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from dqp_framework._errors import ModelError, PluginError, StorageError
from dqp_framework._interfaces.component import DEFINED, Component
from dqp_framework._registry import BUILT_IN, registry

_FRAMEWORK, _LOCAL = "framework", "local"


@attrs.frozen
class MissingFunction:
    """Stands where a saved model had a Python function, which a file cannot hold."""

    name: str

    def __call__(self, *_arguments: Any, **_keywords: Any) -> Any:
        raise ModelError(
            f"This needs the Python function {self.name!r}, which a saved fit cannot hold. "
            f"Load it with dqp.load(path, functions={{{self.name!r}: your_function}})."
        )


def _provider(cls: type[Component]) -> str:
    if cls.__module__.startswith("dqp_framework."):
        return _FRAMEWORK
    return next((entry.provider for entry in registry().entries if entry.component is cls), _LOCAL)


class Encoder:
    """Collects the arrays, and the names of the functions, that the JSON refers to."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.functions: list[str] = []
        self.plug_ins: dict[str, None] = {}
        """The names of the classes whose code is neither the framework's nor a built-in's."""
        self.version = 1
        """The oldest format that has every field met so far."""
        self._seen: dict[int, tuple[Any, dict[str, Any]]] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list | tuple):
            return [self(item) for item in value]
        if isinstance(value, Mapping):
            return {"mapping": [[self(key), self(item)] for key, item in value.items()]}
        if id(value) not in self._seen:
            self._seen[id(value)] = (value, self._object(value))
        return self._seen[id(value)][1]

    def _needs(self, component: Component, field: Any) -> bool:
        """Whether to store a field. One from a later ``format`` is left out at its default."""
        if field.init and "format" in field.metadata:
            default = field.converter(field.default) if field.converter else field.default
            value = getattr(component, field.name)
            if not isinstance(value, np.ndarray) and value == default:
                return False
            self.version = max(self.version, field.metadata["format"])
        return bool(field.init)

    def _object(self, value: Any) -> dict[str, Any]:
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            self.arrays[name := f"array_{len(self.arrays)}"] = value
            return {"array": name}
        if isinstance(value, Component):
            cls: Any = type(value)
            fields = dict(getattr(value, "__dict__", {}))
            if attrs.has(cls):
                fields = {
                    f.alias: getattr(value, f.name)
                    for f in attrs.fields(cls)
                    if self._needs(value, f)
                }
            encoded = {name: self(item) for name, item in fields.items()}
            identity = {"kind": value.kind, "name": value.registered_name}
            if (provider := _provider(type(value))) not in (_FRAMEWORK, BUILT_IN):
                self.plug_ins[cls.__name__] = None
            return {**identity, "provider": provider, "fields": encoded}
        if callable(value):
            name = value.name if isinstance(value, MissingFunction) else _function_name(value)
            while name in self.functions:
                name += "_"
            self.functions.append(name)
            return {"function": name}
        raise StorageError(
            f"A component holds a {type(value).__name__}, which cannot be saved. Its fields must "
            "be numbers, strings, tuples, mappings, numeric arrays or other components."
        )


def _function_name(function: Any) -> str:
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


@attrs.frozen
class Decoder:
    """Rebuilds what an :class:`Encoder` described."""

    arrays: Mapping[str, np.ndarray]
    functions: Mapping[str, Callable[..., Any]] = attrs.field(factory=dict)

    def __call__(self, value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(self, value))
        if not isinstance(value, dict):
            return value
        if "float" in value:
            return float(value["float"])
        if "mapping" in value:
            return {self(key): self(item) for key, item in value["mapping"]}
        if "array" in value:
            return np.array(self.arrays[value["array"]], order="C")
        if "function" in value:
            return self.functions.get(value["function"], MissingFunction(value["function"]))
        cls = _find(value["kind"], value["name"], value["provider"])
        return cls(**{name: self(item) for name, item in value["fields"].items()})


def _find(kind: str, name: str, provider: str) -> type[Component]:
    named = [entry for entry in registry().entries if entry[:2] == (kind, name)]
    found = [entry.component for entry in named if entry.provider == provider]
    origin = _FRAMEWORK if provider == _FRAMEWORK else _LOCAL
    defined = [
        c for key, c in DEFINED.items() if key[:2] == (kind, name) and _provider(c) == origin
    ]
    # A class that began in a notebook may since have been packaged.
    found = found or defined[-1:] or [entry.component for entry in named if provider == _LOCAL]
    if found:
        return found[0]
    if provider == _FRAMEWORK:
        raise StorageError(f"This release has no {kind} named {name!r}. Upgrade dqp_framework.")
    remedy = (
        "It was defined in a script or a notebook: define or import that class before loading."
        if provider == _LOCAL
        else f"Install the plug-in {provider!r}, which provides it."
    )
    problems = " ".join(registry().problems)
    raise PluginError(f"The saved fit needs the {kind} {name!r}. {remedy} {problems}".strip())
