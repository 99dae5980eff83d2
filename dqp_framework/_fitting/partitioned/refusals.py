"""What a fit by partitions cannot do, as far as that is known before any row is read."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dqp_framework._data.responses.clusters import is_automatic
from dqp_framework._data.tables.columns import kind_of_dtype
from dqp_framework._data.terms.formula import ParsedFormula
from dqp_framework._data.terms.predictors import numeric_predictors
from dqp_framework._fitting.preparing import sites_of
from dqp_framework._fitting.run import Options
from dqp_framework._interfaces.dependence import Dependence
from dqp_framework._parts import Parts
from dqp_framework.engine._sampler import Sampler


def reasons(
    model: Parts,
    parsed: ParsedFormula,
    empty: pd.DataFrame,
    options: Options,
    given: Mapping[str, Any],
) -> Iterator[str]:
    """``empty`` has the columns that the fit reads, and ``given`` the arguments that describe them."""
    censored = given["censored"]
    for name, parts in {
        "weights": [given["weights"]],
        "censored": censored
        if isinstance(censored, tuple | list) and len(censored) == 2
        else [censored],
        "truncated": given["truncated"] or (),
    }.items():
        if any(np.ndim(part) or hasattr(part, "dask") for part in parts):
            yield f"{name}= must name a column, since an array cannot be matched to the partitions"
    if not (given["clusters"] is None or is_automatic(given["clusters"])):
        yield "clusters= needs each cluster's rows together. Use a term such as (1 | g)"
    for name in ("checkpoint", "time_limit"):
        if getattr(options, name) is not None:
            yield f"{name}= does not apply to passes over partitions. Leave it out"
    if options.executor is not None and not hasattr(options.executor, "get_executor"):
        yield "executor= must be a Dask client, since Dask runs the passes"
    if model.sampler.exact and type(model.sampler).choose is Sampler.choose:
        yield (
            f"the exact sampler {model.sampler.registered_name!r} would read every partition at "
            'each step. Use sampler="laplace"'
        )
    if not model.fill.is_continuous(model.layout.all_levels()):
        yield 'its fill has steps, and so needs an exact sampler. Use fill="smooth"'
    if shapes := [name for name, own in empty.dtypes.items() if own.name == "geometry"]:
        yield f"{shapes[0]!r} holds geometries. Give their coordinates as columns of numbers"
    yield from _of_dependence(model, parsed, empty, bool(given["graph"]))


def _of_dependence(
    model: Parts, parsed: ParsedFormula, empty: pd.DataFrame, areas: bool
) -> Iterator[str]:
    dependence, name = model.dependence, type(model.dependence).__name__
    read = dependence.reads() or [column for each in parsed.factors for column in each.names]
    # Whether the rows are to depend on each other is asked of a few that are made up.
    made_up = numeric_predictors(3, dict.fromkeys(read or ["x"], np.arange(3.0)))
    if dependence.optional or not dependence.applies(model, made_up):
        return
    labels = {*sites_of(model), *(n for n, own in empty.dtypes.items() if not kind_of_dtype(own))}
    if parsed.groupings or areas:
        yield f"{name} would tie the groups' effects across tiles. Leave out one or the other"
    if labels.issuperset(read):
        yield f"{name} reads no column of numbers or dates, along which tiles could be cut"
    if type(dependence).order is not Dependence.order:
        yield f"{name} takes the rows in an order of its own, which tiles do not keep"
