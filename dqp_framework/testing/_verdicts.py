"""How a check fails, and the round trip through a saved fit that every check makes."""

import contextlib
import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.prior import at_deviates, learned
from dqp_framework._storage.codec import Decoder, Encoder


def require(condition: Any, problem: str) -> None:
    """An ``assert`` that ``python -O`` keeps. The condition may be an array."""
    if not np.all(condition):
        raise AssertionError(problem)


@contextlib.contextmanager
def checking(component: Any, interface: type[Component]) -> Iterator[None]:
    """Report whatever goes wrong inside as an assertion that names the component."""
    is_class = isinstance(component, type)
    name = component.__name__ if is_class else type(component).__name__
    require(not is_class, f"A check takes an instance: write {name}(...).")
    require(isinstance(component, interface), f"{name} is not a {interface.__name__}.")
    try:
        yield
    except AssertionError as error:
        raise AssertionError(f"{name}: {error}") from None
    except Exception as error:
        raise AssertionError(f"{name} raised {type(error).__name__}: {error}") from error


def fixed_versions(component: Any) -> list[Any]:
    """The component with whatever it learns at typical, low, high and mixed values."""
    count = len(list(learned(component)))
    patterns = ([0.0], [-2.0], [2.0], [-2.0, 2.0], [2.0, -2.0])[: (1, 3, 5)[min(count, 2)]]
    alone = [step * own for own in np.eye(count) for step in (-2.0, -1.0, 1.0, 2.0)]
    deviates = [*(np.resize(pattern, count) for pattern in patterns), *alone]
    return [at_deviates(component, own) for own in dict.fromkeys(map(tuple, deviates))]


def require_saving(component: Component, behaviour: Callable[[Any], Any] | None = None) -> None:
    """The component must load as the same class, with the same fields and the same behaviour."""
    encoder = Encoder()
    text = json.dumps(encoder(component))
    loaded = Decoder(encoder.arrays)(json.loads(text))
    require(
        type(loaded) is type(component),
        f"it loads as {type(loaded)}. Give it a registered_name of its own.",
    )
    require(
        json.dumps(Encoder()(loaded)) == text,
        f"saving and loading changes its fields, to {loaded!r}. Converters must be idempotent.",
    )
    # A file cannot hold a Python function; the user passes it again when loading.
    if behaviour is not None and not encoder.functions:
        require(
            np.array_equal(behaviour(loaded), behaviour(component)),
            "it behaves differently after saving and loading. Keep all its state in attrs fields "
            "that its constructor takes, and use no randomness.",
        )
