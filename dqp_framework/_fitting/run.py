"""One fit from start to end: binding, sampling until convergence, and the result."""

import contextlib
import math
import operator
import os
import warnings
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from tqdm.auto import tqdm

from dqp_framework._arrays import FloatArray
from dqp_framework._data import TrainingData, check_levels
from dqp_framework._errors import ConvergenceWarning, DQPWarning, ModelError
from dqp_framework._fitting.binding import bind
from dqp_framework._fitting.chains import Progress, Runner
from dqp_framework._fitting.parallel import executor_for, one_blas_thread
from dqp_framework._interfaces.sampler import Sampler
from dqp_framework._posterior.diagnostics import Monitor
from dqp_framework._posterior.fit import Fit
from dqp_framework._posterior.record import Record
from dqp_framework._posterior.tree import build_tree
from dqp_framework._storage.checkpoints import Checkpoint
from dqp_framework.engine import Target
from dqp_framework.engine._bound import BoundModel

if TYPE_CHECKING:
    from dqp_framework._model import Model

_CAP = 16
_MOST_DEFAULT_LEVELS = 63
_THREADED_BLAS_ROWS = 20_000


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


def default_levels(bound: BoundModel) -> FloatArray:
    """The pyramid's levels; of a very deep one, those at the top."""
    return np.sort([t for split in bound.splits for t in split.levels][:_MOST_DEFAULT_LEVELS])


@attrs.frozen
class Options:
    """How to run the chains; see :meth:`Model.fit`."""

    chains: int
    draws: int | None
    warmup: int | None = None
    seed: Any = None
    progress: bool = True
    workers: int | None = None
    executor: Executor | None = None
    checkpoint: str | os.PathLike[str] | None = None

    def __attrs_post_init__(self) -> None:
        whole_number("chains", self.chains, 1)
        for name, least in (("draws", 1), ("warmup", 0), ("workers", 1)):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), least)


def run(model: "Model", training: TrainingData, levels: Any, options: Options) -> Fit:
    """Fit a model to validated data."""
    levels = None if levels is None else check_levels(levels)
    seed = as_seed(options.seed)
    with _blas_threads(training.predictors.size):
        target = bind(model, training.predictors, training.response)
        sampler = model.sampler.choose(target)
        warmup = sampler.default_warmup if options.warmup is None else options.warmup
        progress, checkpoint = Progress.begin(seed, options.chains, warmup), None
        if options.checkpoint is not None:
            given = None if options.seed is None else seed
            checkpoint = Checkpoint(options.checkpoint, model, training, progress, seed, given)
            progress, seed = checkpoint.resume()
        reported = default_levels(target.bound) if levels is None else levels
        record = Record.before_sampling(model, sampler, target.bound, training, reported, seed)
        return _sample(record, target, progress, options, checkpoint)


def extend(record: Record, progress: Progress, options: Options) -> Fit:
    """Go on from the end of a fit."""
    training = record.require_training()
    with _blas_threads(training.predictors.size):
        target = Target(record.bound, training.predictors, training.response)
        return _sample(record, target, progress, options, None)


def _blas_threads(rows: int) -> contextlib.AbstractContextManager[None]:
    return one_blas_thread if rows <= _THREADED_BLAS_ROWS else contextlib.nullcontext()


def _sample(
    record: Record, target: Target, start: Progress, options: Options, checkpoint: Checkpoint | None
) -> Fit:
    sampler, partial = record.sampler, False
    monitor = Monitor(target.bound, target.predictors, record.levels)
    goal = options.draws or max(sampler.default_draws, 0 if checkpoint else start.kept)
    cap = goal if options.draws or not sampler.exact else max(_CAP * sampler.default_draws, goal)
    # Independent draws need no workers, and the plan of a large fit is costly to send.
    remote = options.executor if sampler.exact else None
    with (
        executor_for(remote, options.workers) as executor,
        tqdm(desc=sampler.registered_name, disable=not options.progress, leave=False) as bar,
    ):
        runner = Runner(sampler, sampler.prepare(target), executor, 2 if remote else 0.25, start)

        def after_round(progress: Progress) -> None:
            bar.total = progress.warmup + goal
            bar.update(progress.steps - bar.n)
            if checkpoint:
                checkpoint.save_if_due(progress)

        try:
            while True:
                runner.run_to(goal, after_round)
                if goal >= cap:
                    break
                shortfall = monitor.assess(runner.progress.draws()[:, :goal]).shortfall
                if shortfall <= 1:
                    break
                goal = min(cap, 50 * math.ceil(goal * min(max(1.15 * shortfall, 1.4), 3) / 50))
        except KeyboardInterrupt:
            partial = True
            if runner.progress.kept == 0:
                raise
        finally:
            if checkpoint:
                checkpoint.save(runner.progress)
    return _finish(record, runner.progress, monitor, goal, partial)


def _finish(record: Record, progress: Progress, monitor: Monitor, goal: int, partial: bool) -> Fit:
    draws, bound = progress.draws()[:, :goal], record.bound
    flat = draws.reshape(draws.shape[0] * draws.shape[1], -1)
    record = attrs.evolve(
        record,
        bound=bound.settle(flat[:, bound.size :], record.require_training().predictors),
        # A checkpoint may hold more draws than were asked for; its chains are then too far on.
        chains=progress.chains if progress.kept == draws.shape[1] else (),
        warmup=progress.warmup,
        partial=partial,
    )
    if partial:
        _warn(
            f"Interrupted: the fit is partial, with {draws.shape[1]} draws a chain. "
            "fit.extend() goes on from here."
        )
    elif record.sampler.exact and not (found := monitor.assess(draws)).converged:
        _warn(_advice(record.sampler, found.describe(), draws.shape[1]))
    for slot in bound.slots:
        if slot.role != "latent" and slot.term.basis.too_coarse(flat[:, slot.weights]):
            _warn(
                f"The data show finer structure than the {slot.width} basis functions of "
                f"{slot.name} can follow. Give the {slot.role} a larger rank, "
                f"such as rank={2 * slot.width}.",
                DQPWarning,
            )
    return Fit(record, build_tree(record, draws, monitor), monitor)


def _advice(sampler: Sampler, finding: str, draws: int) -> str:
    return (
        f"The {sampler.registered_name} sampler has not converged: {finding}. Run it longer with "
        f"fit.extend({2 * draws}), or leave out draws= so that the run extends itself. If that "
        "does not help, try another sampler or a response map with heavier tails."
    )


def _warn(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    warnings.warn(message, category, stacklevel=6)
