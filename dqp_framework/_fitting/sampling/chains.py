"""Advancing chains together, in rounds short enough to interrupt."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._deadline import clock, out_of_time, seconds_left
from dqp_framework._errors import ModelError
from dqp_framework._fitting.sampling.sending import Sender
from dqp_framework._posterior.records.chains import Chain, Progress, Stats, joined
from dqp_framework._threads import one_blas_thread
from dqp_framework.engine._sampler import STATS_PREFIX, Sampler, State

# Under a time limit: the fewest draws to keep, and the seconds kept back to judge each one.
_FEWEST_EXACT, _FEWEST_APPROXIMATE, _JUDGING = 4, 32, 6e-5


def working_copy(state: State) -> State:
    """A state that a sampler may update in place, with arrays as compiled code takes them."""
    return {key: np.array(value, dtype=float, order="C") for key, value in state.items()}


def _advance(
    sampler: Sampler, plan: Any, chain: Chain, warmup: int, steps: int
) -> tuple[Chain, FloatArray, Stats]:
    """A pure function, so that an executor may repeat it after losing a worker."""
    rng = np.random.Generator(np.random.PCG64())
    rng.bit_generator.state = chain.generator
    with one_blas_thread:
        state = working_copy(chain.state or sampler.start(plan, warmup, rng))
        draws = np.asarray(sampler.advance(plan, state, steps, rng))
    if draws.shape != (steps, state["weights"].size + state["theta"].size):
        raise ModelError(f"{type(sampler).__name__}.advance returned draws of shape {draws.shape}.")
    if not np.isfinite(draws).all():
        raise ModelError(
            f"The {sampler.registered_name} sampler drew values that are not finite. The data may "
            "be too few or too tied for this model: try a simpler one, or another sampler."
        )
    stats = _take_stats(state, steps)
    return Chain(state, dict(rng.bit_generator.state)), draws, stats


def _take_stats(state: State, steps: int) -> Stats:
    """Move the statistics out of a state.

    A sampler that thins another's draws leaves statistics of other steps, which are dropped.
    """
    keys = [key for key in state if isinstance(key, str) and key.startswith(STATS_PREFIX)]
    found = {key.removeprefix(STATS_PREFIX): np.array(state.pop(key), float) for key in keys}
    return {name: values for name, values in found.items() if values.shape == (steps,)}


@attrs.define
class Runner:
    """Holds the last whole round, so that an interruption loses only the round under way."""

    sampler: Sampler
    sender: Sender
    """Holds the sampler and its plan."""
    round_seconds: float
    progress: Progress
    _steps: int = 1

    def run_to(self, draws: int, after_round: Callable[[Progress], None]) -> None:
        """Advance until each chain has kept this many draws, or a few if time runs out."""
        allowed = seconds_left()
        while True:
            self._end_late_warmup(allowed)
            left = self.progress.warmup + draws - self.progress.steps
            if left <= 0 or self._is_late():
                return
            now, steps, began = self.progress, min(self._steps, left), clock()
            calls = [(chain, now.warmup, steps) for chain in now.chains]
            chains, drawn, stats = zip(*self.sender.run_all(_advance, calls), strict=True)
            batches, reports, first = now.batches, now.reports, max(now.warmup - now.steps, 0)
            if first < steps:
                batches += (np.stack(drawn)[:, first:],)
                reports += ({k: v[:, first:] for k, v in joined(stats, np.stack).items()},)
            self.progress = Progress(chains, now.warmup, now.steps + steps, batches, reports)
            seconds = min(self.round_seconds, max(seconds_left() / 2, 0.01))
            affordable = steps * seconds / (clock() - began + 1e-9)
            # Sending a round to a cluster has a fixed cost, so let slow first rounds grow too.
            least = 2 * steps if seconds > 1 and steps < 64 else 1
            self._steps = int(np.clip(affordable, least, 8 * self._steps))
            after_round(self.progress)

    def _is_late(self) -> bool:
        kept, fewest = (
            self.progress.kept,
            _FEWEST_EXACT if self.sampler.exact else _FEWEST_APPROXIMATE,
        )
        judging = _JUDGING * kept * len(self.progress.chains)
        return kept >= fewest and out_of_time("the sampling", judging)

    def _end_late_warmup(self, allowed: float) -> None:
        """Keep the draws from here on, if the warm-up has taken half of the time that there was."""
        now = self.progress
        if (
            0 < now.steps < now.warmup
            and allowed < np.inf
            and out_of_time("the warm-up", allowed / 2)
        ):
            self.progress = attrs.evolve(now, warmup=now.steps)
