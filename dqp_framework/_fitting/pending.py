"""The warnings that a run calls for. They are values, so that a worker can send them home."""

import inspect
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import ConvergenceWarning, DQPWarning, warn
from dqp_framework._fitting.residuals import correlated_place, neighbours_agree
from dqp_framework._posterior.diagnostics import Monitor
from dqp_framework._posterior.record import Record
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
    record: Record, target: Target, draws: FloatArray, monitor: Monitor
) -> Iterator[PendingWarning]:
    """The reasons not to trust these draws, which are by chain, draw and parameter."""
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
    mean, typical = flat[:, : target.size].mean(axis=0), np.median(flat[:, target.size :], axis=0)
    if not trusted or record.cut_short or record.conditioning is not None:
        return
    if names := correlated_place(target, mean, record.require_training().places):
        yield PendingWarning(
            f"Rows that are near in {' and '.join(map(repr, names))} have correlated residuals. "
            "This fit takes its rows to be independent, so its bands are too narrow. Fit it with "
            f"dependence=dqp_plugins.Neighbours(columns={list(names)}).",
            DQPWarning,
        )
    for slot in (slot for slot in record.bound.slots if slot.role != "latent"):
        own = target.prior.innovations(slot, typical, flat.T)
        coarse = slot.term.basis.too_coarse(own.mean(axis=1), own.std(axis=1))
        if coarse or neighbours_agree(target, slot, mean):
            yield PendingWarning(
                f"The data show finer structure than the {slot.width} basis functions of "
                f"{slot.name} can follow. Give the {slot.role} a larger rank, "
                f"such as rank={2 * slot.width}, and if need be a shorter length scale; "
                'or let near rows depend on each other, with dependence="neighbours".',
                DQPWarning,
            )
