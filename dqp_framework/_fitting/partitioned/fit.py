"""A fit by partitions from start to end: the census, the sample's choices, and the passes."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import pandas as pd

from dqp_framework._data import TrainingData, check_levels
from dqp_framework._data.geography.place import calls_geo
from dqp_framework._data.language.syntax import Expression
from dqp_framework._data.partitions.census import Columns
from dqp_framework._data.partitions.passes import Partitions, Schedule, is_chunked, without_rows
from dqp_framework._data.partitions.reading import Reader
from dqp_framework._data.partitions.table import Chances, Table, describe_lacking
from dqp_framework._data.responses.bounds import check_bounds
from dqp_framework._data.responses.ties import check_resolution
from dqp_framework._data.responses.truncation import limit_columns
from dqp_framework._data.responses.weights import is_relative
from dqp_framework._data.tables.frames import column, is_dask_frame
from dqp_framework._data.tables.graphs import read_graphs
from dqp_framework._data.terms.formula import ParsedFormula, parse_formula
from dqp_framework._data.terms.imputation import imputes
from dqp_framework._errors import DataWarning, ModelError, data_warnings_withheld
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.links import check_link
from dqp_framework._fitting.binding.tilting import piles_of
from dqp_framework._fitting.choosing.selector import Selection, select
from dqp_framework._fitting.finishing.pending import PendingWarning
from dqp_framework._fitting.partitioned import dependent
from dqp_framework._fitting.partitioned.first_stage import on_all_rows
from dqp_framework._fitting.partitioned.refusals import reasons
from dqp_framework._fitting.partitioned.rows import AllRows, Pieces, rows_at_once
from dqp_framework._fitting.preparing import prepare_for, sites_of
from dqp_framework._fitting.rehearsal import Run
from dqp_framework._fitting.run import Bound, Options, Outcome, run
from dqp_framework._parts import Parts
from dqp_framework._posterior.records.choices import Choice
from dqp_framework._posterior.records.history import History
from dqp_framework._posterior.records.tiles import check_shared_folder
from dqp_framework.engine import approximate

Given = Mapping[str, Any]
"""The arguments of :meth:`Model.fit` that describe the data."""


def goes_by_partitions(
    model: Parts, formula: str, data: Any, options: Options, given: Given
) -> bool:
    """Whether it is a collection to be fitted so. One that cannot be is refused.

    But a chunked Dataset is loaded if it is small, or if what is asked needs that.
    """
    large = is_chunked(data) and math.prod(data.sizes.values()) > policy.SAMPLED_ROWS
    if not (large or is_dask_frame(data)):
        return False
    parsed, empty = _columns_read(model, formula, without_rows(data), given)
    if (reason := next(reasons(model, parsed, empty, options, given), "")) and not large:
        raise ModelError(
            f"This cannot be fitted by partitions: {reason}. Or call compute() on the table first, "
            "if it fits in memory."
        )
    return not reason


def _names(argument: Any) -> list[str]:
    parts = argument if isinstance(argument, tuple | list) else [argument]
    return [part for part in parts[:2] if isinstance(part, str)]


def _columns_read(
    model: Parts, formula: str, empty: pd.DataFrame, given: Given
) -> tuple[ParsedFormula, pd.DataFrame]:
    """The formula, and the columns that the fit reads."""
    reserved = [
        *_names(given["weights"]),
        *_names(given["censored"]),
        *limit_columns(given["truncated"]),
    ]
    graphs = read_graphs(given["graph"])
    parsed = parse_formula(formula, (name for name in empty if name not in reserved), graphs)
    names = [name for part in (parsed.response, *parsed.factors) for name in part.names]
    names = [name for name in names if name != "pi" or name in empty]
    for name in (*(model.dependence.reads() or ()), *sites_of(model)):
        names += Expression.parse(name).names if calls_geo(name) and name not in empty else [name]
    names += [
        name for name in reserved if name in empty or name.lower() not in ("left", "right", "none")
    ]
    return parsed, pd.concat([column(empty, name) for name in dict.fromkeys(names)], axis=1)


def fit_partitions(
    model: Parts, formula: str, data: Any, levels: Any, options: Options, given: Given
) -> Outcome:
    """See :meth:`Model.fit`."""
    for check, name in (
        (check_bounds, "bounds"),
        (check_link, "link"),
        (check_resolution, "resolution"),
    ):
        check("auto" if isinstance(given[name], str) and given[name] == "default" else given[name])
    levels = None if levels is None else check_levels(levels)
    parsed, empty = _columns_read(model, formula, without_rows(data), given)
    relative, ends = is_relative(given["weight_kind"]), _names(given["censored"])
    responses = [*parsed.response.names, *(ends if len(ends) == 2 else ())]
    optional = {*_names(given["weights"]), *ends, *limit_columns(given["truncated"])}
    optional |= {*responses} if len(ends) == 2 else set()
    optional |= {*empty} - {*responses} if imputes(given["missing"]) else set()
    required = [name for name in empty if name not in optional]
    columns = Columns.of(parsed, empty, responses, required, given["weights"])
    schedule = Schedule(options.executor, options.workers, options.progress)
    table = Table.counted(Partitions.of(data, list(empty), schedule), columns)
    total, squares = table.census.weights
    job = _Job(model, formula, table, Run(options.chains, options.draws, levels), given)
    job.unit = total / squares if relative else 1.0
    training = job.sample("sample")
    if table.census.usable <= policy.SAMPLED_ROWS:
        return run(model, job.counted(training, training.predictors.size), levels, options)
    return run(model, training, levels, attrs.evolve(options, executor=None), job.bind)


@attrs.define
class _Job:
    """What the stages share."""

    model: Parts
    formula: str
    table: Table
    run: Run
    given: Given
    unit: float = 1.0
    """What a weight of 1 counts for."""

    def sample(self, label: str, more: Chances | None = None) -> TrainingData:
        frame = self.table.sample(label, policy.SAMPLED_ROWS, more)[0]
        given = {**self.given, "clusters": None, "sample": True}
        training = prepare_for(self.model, self.formula, frame, self.run, **given)
        rows = self.table.census.usable * (self.table.census.usable > policy.SAMPLED_ROWS)
        return attrs.evolve(training, asked=training.asked._replace(rows=rows))

    def counted(self, training: TrainingData, used: int) -> TrainingData:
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

    def _rows(self, training: TrainingData, selection: Selection) -> AllRows:
        given = {name: self.given[name] for name in ("weights", "censored", "truncated")}
        reader = Reader.of(training, self.unit, **given)
        return AllRows(self.table, Pieces(reader, rows_at_once(selection.target)))

    def bind(self, model: Parts, training: TrainingData) -> Bound:
        """Make the choices on the sample, and then bring in all the rows."""
        selection, tiling = select(model, training), None
        history, rows = _history(training, selection), self._rows(training, selection)
        if history and not dependent.takes_sums(history):
            check_shared_folder(self.table.partitions.schedule.client)
            units = dependent.units_of(history)
            tiling = dependent.tiling_for(rows, training.predictors, units)
            with data_warnings_withheld():  # the first sample has given them
                training = self.sample(
                    "patches", dependent.patches(rows, training.predictors, units)
                )
            selection = select(model, training)
            history, rows = _history(training, selection), self._rows(training, selection)
        target, kept, tilted = selection.target, selection.conditioning, selection.tilted
        rest, tiles = None, None
        if history is None or getattr(target.predictors, "effects", None) is not None:
            target.tilted = tilted is not None and not target.bound.latent_terms
            piles = piles_of(training.response) if tilted and tilted.tilt.hurdle else None
            target, rest = on_all_rows(rows, target, history, piles)
        if history is not None:
            known = dependent.Neighbourly.of(history, target)
            if tiling:
                tiles = dependent.by_tiles(rows, known, tiling)
            else:
                weights = approximate(target).weights[len(target.bound.shapes) :]
                kept = dependent.by_sums(rows, known, training, weights)
        choices = _with_growth(selection, target)
        selection = selection._replace(target=target, conditioning=kept, choices=choices)
        return Bound(self.counted(training, rows.used), selection, rest, tiles)


def _history(training: TrainingData, selection: Selection) -> History | None:
    kept = selection.conditioning
    return None if kept is None else History(kept, training.predictors)


def _with_growth(selection: Selection, target: Any) -> tuple[Choice, ...]:
    pairs = zip(selection.target.bound.slots, target.bound.slots, strict=True)
    sizes = {new.name: float(new.width) for old, new in pairs if new.width > old.width}
    grown = Choice("bases", "finer", "all the rows show finer structure; functions", sizes)
    return tuple(grown if sizes and own.name == "bases" else own for own in selection.choices)
