"""A fit in passes from start to end: the census, the sample's choices, and all the rows."""

import functools
import math
from typing import Any

import attrs

from dqp_framework._data import TrainingData, as_frame, check_levels
from dqp_framework._data.partitions.passes import Partitions, Schedule, is_chunked, without_rows
from dqp_framework._data.partitions.slices import Slices
from dqp_framework._data.partitions.table import Chances, Table, describe_lacking
from dqp_framework._data.tables.frames import is_dask_frame
from dqp_framework._errors import DataWarning, ModelError, data_warnings_withheld
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.groupings import take_groups
from dqp_framework._fitting.binding.tilting import piles_of
from dqp_framework._fitting.choosing.selector import Selection, select
from dqp_framework._fitting.finishing.pending import PendingWarning
from dqp_framework._fitting.many_rows import Rest
from dqp_framework._fitting.partitioned import dependent
from dqp_framework._fitting.partitioned.first_stage import on_all_rows
from dqp_framework._fitting.partitioned.request import Given, Request
from dqp_framework._fitting.partitioned.rows import AllRows, Pieces, rows_at_once
from dqp_framework._fitting.preparing import prepare_for
from dqp_framework._fitting.rehearsal import Run
from dqp_framework._fitting.run import Bound, Options, Outcome, run, selected
from dqp_framework._parts import Parts
from dqp_framework._posterior.records.choices import Choice
from dqp_framework._posterior.records.history import History
from dqp_framework._posterior.records.tiles import check_shared_folder
from dqp_framework.engine import approximate


def fit_table(
    model: Parts, formula: str, data: Any, levels: Any, options: Options, given: Given
) -> Outcome:
    """See :meth:`Model.fit`. A chunked Dataset is loaded if it is small, or if it must be."""
    sizes = Run(options.chains, options.draws, None if levels is None else check_levels(levels))
    large = is_chunked(data) and math.prod(data.sizes.values()) > policy.SAMPLED_ROWS
    if large or is_dask_frame(data):
        request = Request.of(model, formula, without_rows(data), options, given)
        if not (obstacle := next(request.obstacles(), "")):
            schedule = Schedule(options.executor, options.workers, options.progress)
            partitions = Partitions.of(data, list(request.empty), schedule)
            table = Table.counted(partitions, request.columns)
            return _ByPartitions(request, formula, table, sizes, schedule.client).fit()
        if not large:
            raise ModelError(
                f"This cannot be fitted by partitions: {obstacle}. If the table fits in memory, "
                "call compute() on it first."
            )
    training, bind = prepare_for(model, formula, data, sizes, **given), selected
    if training.predictors.size > policy.MANY_ROWS:
        frame = as_frame(data)
        request = Request.of(model, formula, frame.iloc[:0], options, given)
        if _is_plain(request, training):
            bind = functools.partial(_in_memory, request, Slices(frame[list(request.empty)]))
    return run(model, training, levels, options, bind)


def _is_plain(request: Request, training: TrainingData) -> bool:
    """Whether rows in memory are independent, as far as is known, and have their columns' types."""
    if next(request.obstacles(), "") or request.names_a_dependence or training.asked.dates:
        return False
    kinds, factors = request.columns.kinds, (training.schema.left, *training.schema.factors)
    typed = all(kinds[name] == kind for factor in factors for name, kind in factor.kinds.items())
    return typed and not take_groups(request.model, training)[0]


def _in_memory(request: Request, slices: Slices, model: Parts, training: TrainingData) -> Bound:
    """As by partitions, unless the sample calls for neighbours. The fit keeps all of its rows."""
    table = Table.counted(slices, request.columns)
    frame, reader = table.sample("", policy.SAMPLED_ROWS)[0], request.reader(training, table.census)
    with data_warnings_withheld():  # they have been given for the whole table
        predictors, response, kept = reader.read(frame)
        sample = attrs.evolve(training, predictors=predictors, response=response, places={})
        selection = select(model, sample := attrs.evolve(sample, frame=frame.loc[kept]))
        if selection.conditioning is not None:
            return selected(model, training)
        rows = AllRows(table, Pieces(reader, rows_at_once(selection.target)))
        return Bound(training, *_with_all_rows(rows, sample, selection, None))


def _with_all_rows(
    rows: AllRows, sample: TrainingData, selection: Selection, history: History | None
) -> tuple[Selection, Rest]:
    """With a target that stands for all the rows."""
    before, tilted = selection.target, selection.tilted
    before.tilted = tilted is not None and not before.bound.latent_terms
    piles = piles_of(sample.response) if tilted and tilted.tilt.hurdle else None
    target, rest = on_all_rows(rows, before, history, piles, tilted is not None)
    pairs = zip(before.bound.slots, target.bound.slots, strict=True)
    sizes = {new.name: float(new.width) for old, new in pairs if new.width > old.width}
    grown = Choice("bases", "finer", "so many rows can pin down more functions", sizes)
    choices = tuple(grown if sizes and own.name == "bases" else own for own in selection.choices)
    return selection._replace(target=target, choices=choices), rest


@attrs.frozen
class _ByPartitions:
    """A fit whose rows stay with Dask."""

    request: Request
    formula: str
    table: Table
    sizes: Run
    client: Any

    def fit(self) -> Outcome:
        model, options, sample = self.request.model, self.request.options, self._sample("sample")
        if not sample.asked.rows:  # the sample is the whole table
            whole = self._counted(sample, sample.predictors.size)
            return run(model, whole, self.sizes.levels, options)
        return run(model, sample, self.sizes.levels, options, self._bind)

    def _sample(self, label: str, more: Chances | None = None) -> TrainingData:
        frame, chances = self.table.sample(label, policy.SAMPLED_ROWS, more)
        given = {**self.request.given, "clusters": None, "sample": True}
        training = prepare_for(self.request.model, self.formula, frame, self.sizes, **given)
        if (usable := self.table.census.usable) <= policy.SAMPLED_ROWS:
            return training
        with data_warnings_withheld():
            kept = self.request.reader(training, self.table.census).read(frame)[2]
        asked = training.asked._replace(rows=usable)
        return attrs.evolve(training, asked=asked, chances=chances[kept])

    def _counted(self, training: TrainingData, used: int) -> TrainingData:
        """With the numbers of rows that were used and left out, and a warning of the latter."""
        census = self.table.census
        if dropped := census.rows - used:
            causes = [describe_lacking(census)] * (census.usable < census.rows)
            causes += [f"other undefined values ({census.usable - used:,})"] * (
                used < census.usable
            )
            message = f"{dropped:,} of {census.rows:,} rows were left out because of "
            PendingWarning(f"{message}{' and '.join(causes)}.", DataWarning).warn()
        asked = training.asked._replace(rows=used * bool(training.asked.rows))
        return attrs.evolve(training, dropped=dropped, asked=asked)

    def _select(self, sample: TrainingData) -> tuple[Selection, History | None, AllRows]:
        selection = select(self.request.model, sample)
        pieces = Pieces(
            self.request.reader(sample, self.table.census), rows_at_once(selection.target)
        )
        kept = selection.conditioning
        history = None if kept is None else History(kept, sample.predictors)
        return selection, history, AllRows(self.table, pieces)

    def _bind(self, _model: Parts, sample: TrainingData) -> Bound:
        (selection, history, rows), tiling, rest, tiles = self._select(sample), None, None, None
        if history and not dependent.takes_sums(history):
            check_shared_folder(self.client)
            units = dependent.units_of(history)
            tiling = dependent.tiling_for(rows, sample.predictors, units)
            with data_warnings_withheld():  # the first sample has given them
                sample = self._sample("patches", dependent.patches(rows, sample.predictors, units))
            selection, history, rows = self._select(sample)
        # Given their groups' effects, if those are weights, rows are independent too.
        if history is None or getattr(selection.target.predictors, "effects", None) is not None:
            with data_warnings_withheld():
                selection, rest = _with_all_rows(rows, sample, selection, history)
        if history is not None:
            known, target = dependent.Neighbourly.of(history, selection.target), selection.target
            if tiling:
                tiles = dependent.by_tiles(rows, known, tiling)
            else:
                weights = approximate(target).weights[len(target.bound.shapes) :]
                kept = dependent.by_sums(rows, known, sample, weights)
                selection = selection._replace(conditioning=kept)
        return Bound(self._counted(sample, rows.used), selection, rest, tiles)
