"""What a fit asks of a table, as far as that is known before any row is read."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dqp_framework._data import TrainingData
from dqp_framework._data.geography.place import calls_geo
from dqp_framework._data.language.syntax import Expression
from dqp_framework._data.partitions.census import Census, Columns
from dqp_framework._data.partitions.reading import Reader
from dqp_framework._data.responses.bounds import check_bounds
from dqp_framework._data.responses.clusters import is_automatic
from dqp_framework._data.responses.ties import check_resolution
from dqp_framework._data.responses.truncation import limit_columns
from dqp_framework._data.responses.weights import is_relative
from dqp_framework._data.tables.columns import kind_of_dtype
from dqp_framework._data.tables.frames import column
from dqp_framework._data.tables.graphs import read_graphs
from dqp_framework._data.terms.formula import ParsedFormula, parse_formula
from dqp_framework._data.terms.imputation import imputes
from dqp_framework._data.terms.predictors import numeric_predictors
from dqp_framework._fitting.binding.links import check_link
from dqp_framework._fitting.preparing import sites_of
from dqp_framework._fitting.run import Options
from dqp_framework._interfaces.dependence import Dependence
from dqp_framework._parts import Parts
from dqp_framework.engine._sampler import Sampler

Given = Mapping[str, Any]
"""The arguments of :meth:`Model.fit` that describe the data."""
_CHECKS: dict[str, Callable[[Any], Any]] = {
    "link": check_link,
    "resolution": check_resolution,
    "weight_kind": is_relative,
    "missing": imputes,
}


@attrs.frozen(eq=False)
class Request:
    """A model, a formula and the arguments."""

    model: Parts
    parsed: ParsedFormula
    empty: pd.DataFrame
    """The columns that the fit reads, with their types."""
    options: Options
    given: Given

    @classmethod
    def of(
        cls, model: Parts, formula: str, empty: pd.DataFrame, options: Options, given: Given
    ) -> "Request":
        """``empty`` has all the table's columns. Bad arguments are refused now."""
        for name, check in _CHECKS.items():
            check(given[name])
        if not (isinstance(bounds := given["bounds"], str) and bounds == "default"):
            check_bounds(bounds)
        reserved = [*_names(given["weights"]), *_names(given["censored"])]
        reserved += limit_columns(given["truncated"])
        others = (name for name in empty if name not in reserved)
        parsed = parse_formula(formula, others, read_graphs(given["graph"]))
        names = [name for part in (parsed.response, *parsed.factors) for name in part.names]
        names = [name for name in names if name != "pi" or name in empty]
        for name in (*(model.dependence.reads() or ()), *sites_of(model)):
            is_place = calls_geo(name) and name not in empty
            names += Expression.parse(name).names if is_place else [name]
        read = [column(empty, name) for name in dict.fromkeys([*names, *reserved])]
        return cls(model, parsed, pd.concat(read, axis=1), options, given)

    @property
    def columns(self) -> Columns:
        """How the census is to read them."""
        given, marks = self.given, _names(self.given["censored"])
        ends = marks if marks[1:] else []
        responses = [*self.parsed.response.names, *ends]
        optional = {*_names(given["weights"]), *marks, *limit_columns(given["truncated"])}
        optional |= {*responses} if ends else set()
        optional |= {*self.empty} - {*responses} if imputes(given["missing"]) else set()
        required = [name for name in self.empty if name not in optional]
        return Columns.of(self.parsed, self.empty, responses, required, given["weights"])

    def reader(self, training: TrainingData, census: Census) -> Reader:
        """Reads any rows as those were read."""
        total, squares = census.weights
        unit = total / squares if is_relative(self.given["weight_kind"]) else 1.0
        named = {name: self.given[name] for name in ("weights", "censored", "truncated")}
        return Reader.of(training, unit, **named)

    def obstacles(self) -> Iterator[str]:
        """The reasons why it cannot be met in passes over the rows."""
        model, given, options = self.model, self.given, self.options
        for name in ("weights", "censored", "truncated"):
            pair = isinstance(given[name], tuple | list) and len(given[name]) == 2
            if any(
                hasattr(own, "dask") or np.ndim(own)
                for own in (given[name] if pair else [given[name]])
            ):
                yield f"{name}= must name columns, since an array has no partitions"
        if not (given["clusters"] is None or is_automatic(given["clusters"])):
            yield "clusters= needs each cluster's rows together. Use a term such as (1 | g)"
        for name in ("checkpoint", "time_limit"):
            if getattr(options, name) is not None:
                yield f"{name}= does not apply to passes over partitions. Leave it out"
        if options.executor is not None and not hasattr(options.executor, "get_executor"):
            yield "executor= must be a Dask client, since Dask runs the passes"
        if not model.fill.is_continuous(model.layout.all_levels()):
            yield 'its fill has steps, and so needs an exact sampler. Use fill="smooth"'
        if model.sampler.exact and type(model.sampler).choose is Sampler.choose:
            yield (
                f"the exact sampler {model.sampler.registered_name!r} would read every partition "
                'at each step. Use sampler="laplace"'
            )
        if shapes := [name for name, own in self.empty.dtypes.items() if own.name == "geometry"]:
            yield f"{shapes[0]!r} holds geometries. Give their coordinates as columns of numbers"
        yield from self._obstacles_to_tiles() if self.names_a_dependence else ()

    @property
    def _near(self) -> list[str]:
        in_formula = (name for factor in self.parsed.factors for name in factor.names)
        return list(self.model.dependence.reads() or in_formula)

    @property
    def names_a_dependence(self) -> bool:
        """Whether the rows depend on each other in any case. A few that are made up will show."""
        made_up = numeric_predictors(3, dict.fromkeys(self._near, np.arange(3.0)))
        dependence = self.model.dependence
        return not dependence.optional and dependence.applies(self.model, made_up)

    def _obstacles_to_tiles(self) -> Iterator[str]:
        kind = type(self.model.dependence)
        labels = {name for name, own in self.empty.dtypes.items() if not kind_of_dtype(own)}
        if self.parsed.groupings or self.given["graph"]:
            yield f"{kind.__name__} would tie the groups' effects across tiles. Leave out either"
        if {*labels, *sites_of(self.model)}.issuperset(self._near):
            yield f"{kind.__name__} reads no column of numbers or dates along which to cut tiles"
        if kind.order is not Dependence.order:
            yield f"{kind.__name__} takes the rows in an order of its own, which tiles do not keep"


def _names(argument: Any) -> list[str]:
    """The columns that an argument names: one, or a pair."""
    pair = isinstance(argument, tuple | list) and len(argument) == 2
    return [part for part in (argument if pair else [argument]) if isinstance(part, str)]
