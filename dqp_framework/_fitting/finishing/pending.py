"""The warnings that a run calls for. They are values, so that a worker can send them home."""

import inspect
from collections.abc import Iterator
from typing import NamedTuple

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import ConvergenceWarning, DQPWarning, warn
from dqp_framework._fitting.finishing.advice import (
    absurd_quantiles,
    coarse_bases,
    doubtful_fields,
    missed_choices,
    wild_values,
)
from dqp_framework._posterior.records.diagnostics import Monitor
from dqp_framework._posterior.records.record import Record
from dqp_framework.engine import Target


class PendingWarning(NamedTuple):
    """A warning that has not been given yet."""

    message: str
    category: type[Warning]

    def warn(self, prefix: str = "") -> None:
        """Give it at the user's own line, however deep in the library this call is."""
        frame, level = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").startswith("dqp_framework."):
            frame, level = frame.f_back, level + 1
        warn(prefix + self.message, self.category, stacklevel=level)


def warnings_about(
    record: Record, target: Target, whole: Target, draws: FloatArray, monitor: Monitor
) -> Iterator[PendingWarning]:
    """The reasons not to trust these draws, which are by chain, draw and parameter.

    ``whole`` is the target with any rows that a hurdle left out.
    """
    both, draws = draws.reshape(len(draws) * draws.shape[1], -1), record.bound.sampled(draws)
    sampler, kept = record.sampler, draws.shape[1]
    if record.doubts:
        yield PendingWarning(
            f"The {sampler.registered_name} approximation has not converged: {record.doubts}. Its "
            'bands are not to be trusted. Check them with the exact sampler="hmc".',
            ConvergenceWarning,
        )
    if record.cut_short:
        yield PendingWarning(
            f"The time_limit cut short {record.cut_short}. The fit is partial, with {kept} draws a "
            "chain. Allow more time, or get more draws with fit.extend().",
            ConvergenceWarning,
        )
    elif record.partial:
        yield PendingWarning(
            f"Interrupted: the fit is partial, with {kept} draws a chain. "
            "fit.extend() goes on from here.",
            ConvergenceWarning,
        )
    elif sampler.exact and not (found := monitor.assess(draws)).converged:
        yield PendingWarning(
            f"The {sampler.registered_name} sampler has not converged: {found.describe()}. Run it "
            f"longer with fit.extend({2 * kept}). If that does not help, try another sampler, a "
            "response map with heavier tails, or a coarser resolution= if the response is heaped "
            "on a few values.",
            ConvergenceWarning,
        )
    flat = draws.reshape(len(draws) * kept, -1)
    # A short run's spreads are too small, which would look like signal.
    trusted = len(flat) >= 100 and (
        not record.sampler.exact or (not record.partial and monitor.assess(draws).converged)
    )
    advice = [*wild_values(record), *absurd_quantiles(record, whole, both)]
    if trusted and not record.cut_short:
        advice += missed_choices(record, whole, both[:, : record.bound.size])
        advice += doubtful_fields(record, both)
        advice += coarse_bases(record, target, flat) if record.conditioning is None else ()
    yield from (PendingWarning(message, DQPWarning) for message in advice)
