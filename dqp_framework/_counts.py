"""Arguments that must be whole numbers."""

import operator
from typing import Any

import numpy as np

from dqp_framework._errors import ModelError


def whole_number(name: str, value: Any, least: int) -> int:
    """An integer argument, checked."""
    try:
        if operator.index(value) >= least:
            return operator.index(value)
    except TypeError:
        pass
    raise ModelError(f"{name} must be a whole number of at least {least}, got {value!r}.")


def as_seed(seed: Any) -> int:
    """An integer from a seed, a generator or ``None``."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return whole_number("seed", seed, 0)
