"""One fit from start to end: binding, sampling until convergence, and the result."""

import contextlib
import itertools
import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor
from typing import Any, NamedTuple

import attrs
import xarray as xr
from tqdm.auto import tqdm

from dqp_framework._arrays import FloatArray
from dqp_framework._counts import as_seed, whole_number
from dqp_framework._data import TrainingData, check_levels
from dqp_framework._deadline import check_time_limit, cut_short, seconds_left, unhurried, within
from dqp_framework._fitting.binding.conditional import target_of
from dqp_framework._fitting.choosing.selector import Selection, select
from dqp_framework._fitting.finishing.adjusting import sandwich, straight_tail
from dqp_framework._fitting.finishing.pending import PendingWarning, warnings_about
from dqp_framework._fitting.finishing.tilting import with_tilt
from dqp_framework._fitting.many_rows import Rest
from dqp_framework._fitting.sampling.chains import Runner
from dqp_framework._fitting.sampling.parallel import check_executor, executor_for
from dqp_framework._fitting.sampling.sending import Sender
from dqp_framework._limits import check_memory
from dqp_framework._parts import Parts
from dqp_framework._posterior.records.chains import Progress
from dqp_framework._posterior.records.choices import Choice
from dqp_framework._posterior.records.diagnostics import Monitor, watched_sites
from dqp_framework._posterior.records.record import Record
from dqp_framework._posterior.records.tiles import Tiles
from dqp_framework._posterior.records.tree import build_tree
from dqp_framework._registry import built_in
from dqp_framework._storage.checkpoints import Checkpoint
from dqp_framework._threads import at_most, one_blas_thread
from dqp_framework.engine import Target, approximate

# Under a time limit, the shares of what is left that binding, preparing and sampling may take.
_BINDING, _PREPARING, _SAMPLING = 0.5, 0.5, 0.9
# And the seconds that are kept back to put the result together.
_FINISHING = 0.15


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
    time_limit: float | None = None
    stop: threading.Event | None = None
    """Stands for Ctrl-C in a run that is not on the main thread."""

    def __attrs_post_init__(self) -> None:
        whole_number("chains", self.chains, 1)
        check_executor(self.executor)
        check_time_limit(self.time_limit)
        for name, least in (("draws", 1), ("warmup", 0), ("workers", 1)):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), least)


Result = tuple[Record, xr.DataTree, Monitor]
"""What a fit is made from."""


class Outcome(NamedTuple):
    """A run's result, and the warnings that are due with it."""

    result: Result
    warnings: tuple[PendingWarning, ...]

    def announce(self, prefix: str = "") -> Result:
        """Give the warnings, and return the result."""
        for warning in self.warnings:
            warning.warn(prefix)
        return self.result


class Bound(NamedTuple):
    """A model that has been bound to its data."""

    training: TrainingData
    selection: Selection
    rest: Rest | None = None
    """All the rows of the likelihood, if the selection's target only stands for them."""
    tiles: Tiles | None = None


def selected(model: Parts, training: TrainingData) -> Bound:
    """With every choice made on the rows themselves."""
    return Bound(training, select(model, training))


def run(
    model: Parts,
    training: TrainingData,
    levels: Any,
    options: Options,
    bind: Callable[[Parts, TrainingData], Bound] = selected,
) -> Outcome:
    """Fit a model to validated data. It gives no warning, since a worker's would not be seen."""
    levels = None if levels is None else check_levels(levels)
    seed = as_seed(options.seed)
    with one_blas_thread, at_most(options.workers), within(options.time_limit):
        with _stage(_BINDING, options):
            training, selection, rest, tiles = bind(model, training)
        target, conditioning, clusters, choices, tilted = selection
        training = attrs.evolve(training, clusters=clusters)
        training = training.in_formula() if conditioning is None else training
        with _stage(_PREPARING, options):
            target.tilted = tilted is not None and not target.bound.latent_terms
            sampler, most = model.sampler.choose(target), model.sampler.most_draws(target)
        warmup = sampler.default_warmup if options.warmup is None else options.warmup
        reported = model.layout.reported_levels() if levels is None else levels
        _check_size(target, options.chains, options.draws or sampler.default_draws, reported)
        progress, checkpoint = Progress.begin(seed, options.chains, warmup), None
        if options.checkpoint is not None:
            chosen = None if options.seed is None else seed
            checkpoint = Checkpoint(options.checkpoint, model, training, progress, seed, chosen)
            progress, seed = checkpoint.resume()
        tilt = tilted.tilt if tilted else None
        if tilt and rest:  # the bases may have grown since the tilt was chosen
            tilt = attrs.evolve(tilt, centre=approximate(target).weights)
        bound = attrs.evolve(target.bound, tilt=tilt) if tilt else target.bound
        record = Record.before_sampling(model, sampler, bound, training, reported, seed)
        reason = "given" if sampler is model.sampler else "by the fill, the dependence and the cost"
        choices += (Choice("sampler", sampler.registered_name, reason),)
        record = attrs.evolve(record, conditioning=conditioning, choices=choices, tiles=tiles)
        return _sample(record, target, progress, options, checkpoint, most, rest)


def _stage(share: float, options: Options) -> contextlib.AbstractContextManager[None]:
    """Its share of the time. A run that is to be resumed must be set up the same way each time."""
    return within(share * seconds_left()) if options.checkpoint is None else unhurried()


def independent_twin(record: Record, chains: int, draws: int) -> Outcome:
    """A dependent fit's model and run, with independent rows."""
    model = attrs.evolve(
        record.model, dependence=built_in("dependence", "independent"), sampler=record.sampler
    )
    options = Options(chains, draws, record.warmup, record.seed, progress=False)
    training = record.require_training()
    clusters = training.clusters and training.clusters._replace(discount=1.0)
    training = attrs.evolve(training, clusters=clusters, asked=training.asked._replace(dates=None))
    (twin, tree, monitor), warnings = run(model, training, record.levels, options)
    return Outcome((attrs.evolve(twin, model=record.model), tree, monitor), warnings)


def extend(record: Record, progress: Progress, options: Options) -> Result:
    """Go on from the end of a fit."""
    with one_blas_thread, at_most(options.workers):
        target = target_of(record)
        target.tilted = record.bound.tilt is not None and not target.bound.latent_terms
        if record.start is not None:
            approximate(target, record.start)
        _check_size(target, options.chains, options.draws or progress.kept, record.levels)
        return _sample(
            record, target, progress, options, None, record.sampler.most_draws(target)
        ).announce()


def _check_size(target: Target, chains: int, draws: int, levels: FloatArray) -> None:
    quantiles = watched_sites(target.predictors).size * levels.size
    check_memory(
        float(chains) * draws * (target.size + target.thetas + quantiles),
        f"{chains:,} chains of {draws:,} draws at {levels.size:,} levels",
        "Ask for fewer, or leave out draws= to stop at convergence. A fit predicts any level.",
    )


def _sample(
    record: Record,
    target: Target,
    start: Progress,
    options: Options,
    checkpoint: Checkpoint | None,
    most: int,
    rest: Rest | None = None,
) -> Outcome:
    sampler, partial = record.sampler, False
    monitor = record.monitor()
    goal = options.draws or max(sampler.default_draws, 0 if checkpoint else start.kept)
    cap = goal if options.draws else max(most, goal)
    with _stage(_PREPARING, options):
        plan = sampler.prepare(target)
    record = attrs.evolve(record, doubts=sampler.doubts(plan), start=target.start)
    # Independent draws need no workers, and the plan of a large fit is costly to send.
    remote = options.executor if sampler.exact else None
    with (
        executor_for(remote, options.workers) as executor,
        tqdm(desc=sampler.registered_name, disable=not options.progress, leave=False) as bar,
        within(_SAMPLING * seconds_left() - _FINISHING),
    ):
        sender = Sender(executor, (sampler, plan), remote)
        runner = Runner(sampler, sender, 2 if remote else 0.25, start)

        def after_round(progress: Progress) -> None:
            bar.total = progress.warmup + goal
            bar.update(progress.steps - bar.n)
            if checkpoint:
                checkpoint.save_if_due(progress)
            if options.stop and options.stop.is_set():
                raise CancelledError

        try:
            for extensions in itertools.count():
                runner.run_to(goal, after_round)
                if goal >= cap or runner.progress.kept < goal:
                    break
                found = monitor.screen(runner.progress.draws()[:, :goal])
                shortfall = found.shortfall
                # Chains that are still apart at first may only be slow to arrive.
                if shortfall <= 1 or (extensions and found.is_hopeless(cap / goal)):
                    break
                # The worst of many noisy figures overstates the need, so go half of the way.
                goal = min(cap, 50 * math.ceil(goal * min(max((1 + shortfall) / 2, 1.2), 3) / 50))
        except KeyboardInterrupt:
            partial = True
            if runner.progress.kept == 0:
                raise
        finally:
            if checkpoint:
                checkpoint.save(runner.progress)
    try:
        return _finish(record, target, runner.progress, monitor, goal, partial, rest)
    except KeyboardInterrupt:  # the draws are all there, and too dear to lose to one key
        if rest is not None:  # but a pass over partitions can be long
            raise
        return _finish(record, target, runner.progress, monitor, goal, partial, rest)


def _finish(
    record: Record,
    target: Target,
    progress: Progress,
    monitor: Monitor,
    goal: int,
    partial: bool,
    rest: Rest | None,
) -> Outcome:
    draws, size = progress.draws()[:, :goal], target.size
    flat = draws.reshape(draws.shape[0] * draws.shape[1], -1)
    centre = flat[:, :size].mean(axis=0)
    bound = attrs.evolve(
        record.bound.settle(flat[:, size:], target.predictors),
        tail=straight_tail(record, target, centre),
        sandwich=sandwich(record, target, centre),
    )
    hurdle = bool(bound.tilt and bound.tilt.hurdle)
    whole = target_of(record, whole=True) if hurdle or rest else target
    # What follows looks at rows one by one, and so takes those of the sample as they are.
    target = target_of(record) if rest else target
    bound, draws, doubts = with_tilt(bound, whole, draws, record.seed, rest)
    record = attrs.evolve(
        record,
        doubts=record.doubts or doubts,
        bound=bound,
        # A checkpoint may hold more draws than were asked for; its chains are then too far on.
        chains=progress.chains if progress.kept == draws.shape[1] else (),
        warmup=progress.warmup,
        cut_short=cut_short(),
        partial=partial or bool(cut_short()),
    )
    warnings = tuple(warnings_about(record, target, whole, draws, monitor))
    tree = build_tree(record, draws, monitor, progress.stats(slice(goal)))
    return Outcome((record, tree, monitor), warnings)
