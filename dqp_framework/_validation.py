"""Cross-validated scores of a model."""

import warnings
from concurrent.futures import Executor
from datetime import timedelta
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dqp_framework._arrays import BoolArray, FloatArray
from dqp_framework._counts import as_seed, whole_number
from dqp_framework._data import as_frame, check_levels, prepare
from dqp_framework._data.responses.censoring import censoring_columns
from dqp_framework._data.responses.clusters import is_automatic
from dqp_framework._data.tables.frames import row_argument
from dqp_framework._data.tables.graphs import read_graphs
from dqp_framework._data.terms.formula import parse_formula
from dqp_framework._errors import ConvergenceWarning, DQPError, ModelError
from dqp_framework._fitting.sampling.parallel import executor_for, run_all
from dqp_framework._folds import Scheme
from dqp_framework._model import Model
from dqp_framework._posterior.queries.draws import outer_levels
from dqp_framework._posterior.queries.outcomes import Outcomes
from dqp_framework._posterior.queries.scores import SCORED_LEVELS, SCORES, row_scores, score_names
from dqp_framework._threads import one_blas_thread

_COLUMNS = ("pinball", "crps", "coverage")
_OF_THE_ROWS = ("weights", "weight_kind", "censored", "truncated", "graph", "missing")


def cross_validate(
    formula: str,
    data: Any,
    *,
    model: Model | None = None,
    folds: Any = 5,
    groups: Any = None,
    blocks: Any = None,
    block_size: float | timedelta | None = None,
    time: str | None = None,
    levels: Any = SCORED_LEVELS,
    coverage: float = 0.9,
    seed: int | np.random.Generator | None = None,
    executor: Executor | None = None,
    **fit_options: Any,
) -> pd.DataFrame:
    """Score each fold's rows under a fit to the other folds.

    Args:
        formula: Such as ``"y ~ x"``. Scores are on the scale of its left side.
        data: A pandas or polars frame, a mapping of arrays or an xarray Dataset.
        model: By default, the default model.
        folds: A number of random folds; or a column name or an array that gives each row's fold.
        groups: A column name or an array. Rows with the same value are held out together, which
            scores predictions for new stations or subjects.
        blocks: The names of some numeric columns, such as coordinates. Rows are held out in boxes
            along them, which scores predictions across gaps.
        block_size: The side of a box, in those columns' unit, which for dates is a day or a
            timedelta. By default there are about four boxes to a fold, with like numbers of rows.
        time: The name of a column of dates or numbers. The rows are cut into ``folds + 1`` periods,
            and each but the first is predicted from all before it, which scores forecasts.
        levels: The levels over which the pinball loss is averaged.
        coverage: The share of new responses that the predictive interval should hold.
        seed: The same seed gives the same folds and scores, whatever the executor.
        executor: Run the folds on this instead of on threads. A Dask client works too.
        fit_options: As for :func:`fit`. ``weights`` and ``censored`` apply to the scores too.

    Returns:
        The columns ``pinball``, ``crps``, ``coverage`` and ``rows``, with a row for each fold and
        a last one, ``"overall"``, that averages over all rows. With ``censored`` there is also
        ``log_density``, the one score that does not rely on the fit for the unseen responses.

    Example:
        >>> import dqp_framework as dqp
        >>> engel = dqp.datasets.engel()
        >>> scores = dqp.cross_validate("foodexp ~ income", engel, folds=2, sampler="laplace")
        >>> scores["rows"].to_dict()
        {0: 118, 1: 117, 'overall': 235}
    """
    model, options = _model_and_options(model, fit_options)
    levels, rng = check_levels(levels), np.random.default_rng(as_seed(seed))
    outer_levels("coverage", coverage)
    frame = as_frame(data).reset_index(drop=True)
    scheme = Scheme.read(frame, folds, groups, blocks, block_size, time)
    beside, clusters = model.dependence.reads() or (), options.get("clusters", "auto")
    labelled = (
        None
        if clusters is None or is_automatic(clusters)
        else row_argument(frame, clusters, "clusters")
    )
    for name in (folds, groups, None if labelled is None else clusters):
        frame = _without(frame, name, formula, (*beside, *read_graphs(options.get("graph"))))
    given = {name: options[name] for name in _OF_THE_ROWS if name in options}
    training = prepare(formula, frame, resolution=0, beside=beside, clusters="auto", **given)
    rows, weights = training.schema.with_shapes(training.frame), training.response.weights
    rows = rows.assign(**{name: frame[name] for name in training.asked.dates or ()})
    splits, calls = scheme.splits(rows.index.to_numpy(), rng), []
    marks = [mark.loc[rows.index] for mark in censoring_columns(options.get("censored"), frame)]
    labels, names = list(splits), _COLUMNS + ("log_density",) * bool(marks)

    def censored(some: BoolArray) -> Any:
        return marks[0][some] if len(marks) == 1 else tuple(mark[some] for mark in marks) or None

    def truncated(some: BoolArray) -> Any:
        return None if (limits := training.response.limits) is None else tuple(limits[:, some])

    for label, (used, out) in splits.items():
        own = {
            **options,
            "weights": weights[used],
            "censored": censored(used),
            "truncated": truncated(used),
            "clusters": clusters if labelled is None else labelled.loc[rows.index[used]],
            "seed": as_seed(rng),
        }
        held_out = rows[out], None, censored(out), truncated(out)
        calls.append((model, formula, rows[used], held_out, levels, coverage, own, label))
    with executor_for(executor, options.get("workers")) as pool:
        scores, converged = zip(*run_all(pool, _score_fold, calls), strict=True)
    # A warning that a fit gives on another machine would not reach the user.
    if failed := [label for label, done in zip(labels, converged, strict=True) if not done]:
        message = (
            f"The fits for folds {failed} have not converged. Fit one of them alone to see why."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)

    parts = [(own, weights[out]) for own, (_, out) in zip(scores, splits.values(), strict=True)]
    parts.append((np.vstack(scores), np.concatenate([shares for _, shares in parts])))
    means = [np.average(own, axis=0, weights=shares) for own, shares in parts]
    index = pd.Index([*labels, "overall"], name="fold", tupleize_cols=False)
    table = pd.DataFrame(means, index, score_names(training.schema))[list(names)]
    return table.assign(rows=[len(own) for own, _ in parts])


def _model_and_options(model: Model | None, given: dict[str, Any]) -> tuple[Model, dict[str, Any]]:
    if not isinstance(model, Model | None):
        raise ModelError(f"model must be a Model, such as dqp.Model() or fit.model; got {model!r}.")
    if given.get("checkpoint") is not None:
        raise ModelError("Folds cannot share a checkpoint file. Leave out checkpoint=.")
    if given.get("workers") is not None:
        whole_number("workers", given["workers"], 1)
    parts = {name: given.pop(name) for name in attrs.fields_dict(Model) if name in given}
    return (model or Model()).replace(**parts), given


def _without(frame: pd.DataFrame, name: Any, formula: str, beside: tuple[str, ...]) -> pd.DataFrame:
    """Keep a column of folds or groups out of a formula's ``.``, unless something names it."""
    if not isinstance(name, str) or name in beside or name not in frame.columns:
        return frame
    parsed = parse_formula(formula, (other for other in frame.columns if other != name))
    named = any(name in part.names for part in (parsed.response, *parsed.factors))
    return frame if named else frame.drop(columns=name)


def _score_fold(
    model: Model,
    formula: str,
    training: pd.DataFrame,
    held_out: tuple[pd.DataFrame, None, Any, Any],
    levels: FloatArray,
    coverage: float,
    options: dict[str, Any],
    label: Any,
) -> tuple[FloatArray, bool]:
    """The scores of each held-out row, and whether the fit converged."""
    try:
        with one_blas_thread:
            fit = model.fit(formula, training, **{"progress": False, **options, "workers": 1})
            rows = Outcomes.read(fit, *held_out)
            scores = np.full((len(held_out[0]), len(SCORES)), np.nan)
            scores[rows.kept] = row_scores(
                fit, rows, levels, coverage, all_draws=False, progress=False
            )
            return scores, fit.converged
    except DQPError as error:
        raise type(error)(f"With fold {label!r} held out: {error}") from error
