"""What every component has in common."""

import re
from abc import ABC
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar

import attrs

# Every subclass defined in this process, so that one from a notebook can be loaded by name
# without importing anything that a file asks for.
DEFINED: dict[tuple[str, str, str], type["Component"]] = {}


class Component(ABC):
    """Base class of the interfaces.

    Components are frozen attrs classes. Their fields are what a saved fit stores: numbers, strings,
    tuples, arrays and other components.
    """

    __slots__ = ()

    kind: ClassVar[str] = "component"
    """The interface, as ``dqp plugins`` prints it."""
    registered_name: ClassVar[str]
    """The name to ask for it by. The default is the class's name in snake case."""
    automatic: ClassVar[bool] = False
    """Whether it takes its priors from the data, and leaves the fit free to choose the rest.

    With such a trend and scale, a fit may choose a link and a dependence. With such a response map
    too, it looks for bounds. With such a layout, process, split and fill, it may add a tilt,
    and leave out a rough pyramid. Any other part is taken literally.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "registered_name" not in vars(cls):
            words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__)
            cls.registered_name = words.lower().lstrip("_")
        DEFINED[cls.kind, cls.registered_name, cls.__module__] = cls


def components_in(value: Any) -> Iterator[Component]:
    """Every component in a value, however nested, with the value itself if it is one."""
    inside: Iterable[Any] = value if isinstance(value, tuple) else ()
    if isinstance(value, Mapping):
        inside = value.values()
    elif isinstance(value, Component):
        yield value
        inside = attrs.astuple(value, recurse=False) if attrs.has(type(value)) else ()  # type: ignore[arg-type]
    for item in inside:
        yield from components_in(item)
