"""Where a run's chains have got to."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._sampler import State

Stats = dict[str, FloatArray]
"""What a sampler reported of its steps, by name."""


def joined(parts: Sequence[Stats], join: Callable[[list[FloatArray]], FloatArray]) -> Stats:
    """Put together the statistics that every part has."""
    names = (name for first in parts[:1] for name in first if all(name in p for p in parts))
    return {name: join([part[name] for part in parts]) for name in names}


class Chain(NamedTuple):
    """A sampler's state (empty before the first step) and that of its random generator."""

    state: State
    generator: dict[str, Any]


@attrs.frozen(eq=False)
class Progress:
    """All chains after the same number of steps, with the draws that they have kept."""

    chains: tuple[Chain, ...]
    warmup: int
    steps: int = 0
    batches: tuple[FloatArray, ...] = ()
    reports: tuple[Stats, ...] = ()
    """The statistics of each batch, by chain and draw."""

    @classmethod
    def begin(cls, seed: int, chains: int, warmup: int) -> "Progress":
        """Chains that have not started."""
        streams = np.random.SeedSequence(seed).spawn(chains)
        return cls(tuple(Chain({}, dict(np.random.PCG64(s).state)) for s in streams), warmup)

    @property
    def kept(self) -> int:
        """The number of draws in each chain."""
        return max(self.steps - self.warmup, 0)

    def draws(self) -> FloatArray:
        """Chain by draw by weights and hyperparameters."""
        return np.concatenate(self.batches, axis=1)

    def stats(self, draws: slice) -> Stats:
        """By chain and some of the draws, the statistics that are known for every draw."""
        return joined(self.reports, lambda parts: np.hstack(parts)[:, draws])
