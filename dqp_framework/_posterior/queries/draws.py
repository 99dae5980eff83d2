"""A record and a tree of draws, from which every query takes its rows and its curves."""

import copy
import functools
from typing import Any, Literal, Self

import attrs
import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._bases.tabulated import tabulated_terms
from dqp_framework._data import Predictors, Schema, check_levels
from dqp_framework._data.geography.seams import plain_longitudes, warn_of_other_turns
from dqp_framework._data.terms.ranges import warn_if_far
from dqp_framework._errors import ModelError
from dqp_framework._limits import check_memory
from dqp_framework._posterior.distributions.curves import Curves
from dqp_framework._posterior.distributions.monotone import Projection
from dqp_framework._posterior.distributions.representatives import Representatives
from dqp_framework._posterior.distributions.rows import RowsAsked
from dqp_framework._posterior.records.choices import choices_table
from dqp_framework._posterior.records.diagnostics import Assessment, Monitor
from dqp_framework._posterior.records.history import History
from dqp_framework._posterior.records.parameters import parameter_table
from dqp_framework._posterior.records.probes import PROBES, between_sites
from dqp_framework._posterior.records.r_hat import r_hat_and_ess
from dqp_framework._posterior.records.record import Record
from dqp_framework._posterior.records.tiles import TiledHistory
from dqp_framework._posterior.records.tree import flat_draws
from dqp_framework._threads import one_blas_thread

Ranges = dict[str, tuple[float, float]]
Purpose = Literal["means", "mixtures", "every"] | int
"""Which draws a query needs: enough for one of two kinds of average, every one, or so many."""
# Rows that are scattered over tiles share no neighbours, and a block holds all of theirs at once.
_TILED_ROWS = 4096


def outer_levels(name: str, share: Any) -> FloatArray:
    """The levels at the ends of a central interval that holds this share."""
    if not (isinstance(share, float | int | np.number) and 0 < share < 1):
        raise ModelError(f"{name} must lie strictly between 0 and 1, such as 0.9; got {share!r}.")
    return np.array([1 - share, 1 + share]) / 2


class Draws:
    """What is known of a run, before any question is asked of it."""

    def __init__(self, record: Record, tree: xr.DataTree, monitor: Monitor | None = None) -> None:
        self._record, self._monitor = record, monitor
        self.tree = tree
        """The draws and the data, in ArviZ's groups."""

    @property
    def formula(self) -> str:
        """The formula that it was fitted with."""
        return self._record.schema.formula

    @property
    def levels(self) -> tuple[float, ...]:
        """The levels reported by default."""
        return tuple(self._record.levels.tolist())

    @property
    def sampler(self) -> str:
        """The name of the sampler that ran."""
        return self._record.sampler.registered_name

    @property
    def dependence(self) -> str:
        """The name of the dependence in use, such as ``"independent"`` or ``"neighbours"``."""
        return self._record.dependence

    @property
    def dependence_parameters(self) -> pd.Series:
        """What the dependence learned, by name. Ranges are in their columns' own units."""
        kept = self._record.conditioning
        return pd.Series(dict(kept.dependence.describe()) if kept else {}, dtype=float)

    @property
    def choices(self) -> pd.DataFrame:
        """What the fit chose for itself, with a row for each choice.

        The columns are ``taken``; ``scores``, which maps each alternative to its score; and
        ``reason``, which says what the scores measure, or why nothing else was tried.
        """
        return choices_table(self._record.choices)

    @property
    def parameters(self) -> pd.DataFrame:
        """All that the components learned, in its own units.

        The index is the part and the field, as in ``response.shape`` or ``trend.kernel.period``.
        The columns are ``mean``, ``sd``, and the ``lower`` and ``upper`` ends of a 95% interval. A
        varying field is averaged over the sites in :attr:`tree`. A dependence's
        ``mean`` is its estimate.
        """
        return parameter_table(self._record, self.tree["posterior"].to_dataset())

    def group_effects(self) -> pd.DataFrame:
        """Estimate how far each group or area departs from the population.

        Returns:
            The ``mean`` and ``sd`` of each effect given the trend, on the link's scale, and the
            ``lower`` and ``upper`` ends of its 95% interval. The index has the levels
            ``grouping``, ``term`` and ``group``.

        Example:
            >>> towns = engel.assign(town=list("abcde") * 47)
            >>> grouped = dqp.fit("foodexp ~ income + (1 | town)", towns, progress=False)
            >>> grouped.group_effects().loc["town", "Intercept"].index.tolist()
            ['a', 'b', 'c', 'd', 'e']
        """
        history = self._record.history
        if history is None or (table := history.effects()) is None:
            raise ModelError("This fit has no groups. Add some, as in 'y ~ x + (1 | g)'.")
        half = special.ndtri(0.975) * table["sd"]
        return table.assign(lower=table["mean"] - half, upper=table["mean"] + half)

    @property
    def approximate(self) -> bool:
        """Whether the draws come from an approximation to the posterior."""
        return not self._record.sampler.exact

    @property
    def partial(self) -> bool:
        """Whether the run was interrupted, or cut short by its time limit."""
        return self._record.partial

    @property
    def converged(self) -> bool:
        """Whether the quantiles in :attr:`tree` have R-hat ≤ 1.01 and 400 effective draws.

        An approximate fit has converged unless its sampler found the approximation to be poor.
        """
        return "doubts" not in self.tree.attrs if self.approximate else self._assessment.converged

    @property
    def resolution(self) -> float:
        """The step to which the response was taken to be rounded, or 0."""
        return self._record.support.resolution

    @functools.cached_property
    def _draws(self) -> FloatArray:
        return flat_draws(self._record.bound, self.tree)

    def __getstate__(self) -> dict[str, Any]:
        """The representative draws hold closures, and can be made again."""
        return {name: value for name, value in vars(self).items() if name != "_representatives"}

    def _for_workers(self) -> Self:
        """A copy with only what answers questions about rows, which is about half the size."""
        light = copy.copy(self)
        light._draws, light._monitor = self._draws, None
        light._record = attrs.evolve(self._record, chains=())
        light.tree = xr.DataTree.from_dict({"sites": self.tree["sites"].to_dataset()})
        return light

    @property
    def _curves(self) -> Curves:
        record = self._record
        constrain = Projection(record.monotone) if record.monotone else None
        curves = Curves(
            record.bound, *record.bound.reported(self._draws), record.seed, record.support
        )
        curves = attrs.evolve(curves, block_rows=_TILED_ROWS) if record.tiles else curves
        return self._given(attrs.evolve(curves, constrain=constrain), True)

    @functools.cached_property
    def _representatives(self) -> dict[bool, Representatives]:
        """For queries that condition on the neighbours, and for those that do not."""
        record, tree, bound = self._record, self.tree, self._record.bound
        quick = attrs.evolve(
            bound,
            trend_terms=tabulated_terms(bound.trend_terms),
            scale_terms=tabulated_terms(bound.scale_terms),
            latent_terms=tabulated_terms(bound.latent_terms),
        )
        curves = self._given(attrs.evolve(self._curves, bound=quick), True)
        # The more predictors there are, the less of their range a few sites span.
        margin = max(len(tree["sites"].dataset.data_vars), 1) ** -0.4
        population = self._given(curves, False)
        alone = Representatives(
            population, lambda: (population, between_sites(record.schema, tree)), margin
        )
        if record.history is None:
            return {False: alone, True: alone}
        own = np.random.default_rng(0).permutation(record.rows)[:PROBES]
        probes = (
            self._without_themselves(curves, own, self._record.tabulated_history),
            record.require_training().predictors.take(own),
        )
        return {False: alone, True: Representatives(curves, lambda: probes, 0.7)}

    @functools.cached_property
    def _assessment(self) -> Assessment:
        record = self._record
        if self._monitor is None and record.training is not None:
            self._monitor = record.monitor()
        if self._monitor is not None:
            return self._monitor.assess(record.bound.sampled(self._draws))
        quantiles = self.tree["posterior"].to_dataset()["quantiles"].values
        return Assessment(*r_hat_and_ess(quantiles.swapaxes(2, 3)))

    def _levels(self, levels: Any) -> FloatArray:
        return self._record.levels if levels is None else check_levels(levels)

    def _interval_scores(self, coverage: Any, conditional: bool = True) -> FloatArray:
        """The normal scores of the predictive quantiles at an interval's ends."""
        outer, calibrations = outer_levels("coverage", coverage), self._record.calibrations
        if calibrations:
            return calibrations[bool(conditional)].ends(float(coverage))
        return special.ndtri(outer)  # type: ignore[no-any-return]

    def _schema(self, conditional: bool) -> Schema:
        return self._record.schema if conditional else self._record.schema.in_formula()

    @functools.cached_property
    def _ranges(self) -> tuple[Ranges, Ranges]:
        """Of the columns of longitudes, and of the other numbers: in training, or at the sites."""
        record, sites = self._record, self.tree["sites"].dataset.data_vars.values()
        kept = {v.attrs["long_name"]: v.values for v in sites if v.dtype.kind == "f"}
        known = record.training.predictors.numeric if record.training else kept
        others = {name: (values.min(), values.max()) for name, values in known.items()}
        names = plain_longitudes(known, record.schema.plain_columns)
        return {name: others.pop(name) for name in names}, others

    def _asked(self, data: Any, conditional: bool = True) -> RowsAsked:
        tiles = self._record.tiles
        tiling = tiles.tiling if tiles and conditional else None
        if data is not None:
            encoded = self._schema(conditional).encode(data)
            warn_of_other_turns(self._ranges[0], encoded.predictors.numeric)
            warn_if_far(self._ranges[1], encoded.predictors.numeric)
            return attrs.evolve(RowsAsked.of(encoded), tiling=tiling)
        training, usable = self._record.require_training(), np.ones(self._record.rows, bool)
        return RowsAsked(training.predictors, usable, training.frame.index, tiling)

    def _using(
        self, purpose: Purpose, all_draws: bool, progress: bool, conditional: bool = True
    ) -> Curves:
        """The curves that a query's arguments ask for."""
        if all_draws:
            return attrs.evolve(self._given(self._curves, conditional), progress=progress)
        with one_blas_thread:
            sets = self._representatives[bool(conditional)]
            if isinstance(purpose, int):
                curves = sets.moved(purpose)
            elif purpose == "every":
                curves = sets.every
            else:
                curves = sets.for_means if purpose == "means" else sets.for_mixtures
        return attrs.evolve(curves, progress=progress)

    def _with_field(self, curves: Curves, rows: Predictors) -> Curves:
        """The curves at these rows, with a joint draw of what is unknown of any field there."""
        if (history := self._history_for(self._curves)) is None or not rows.size:
            return curves
        check_memory(
            2.0 * rows.size * curves.count,
            f"Draws of the field at {rows.size:,} rows",
            "Ask for fewer rows at a time.",
        )
        errors = history.field_errors(rows, curves.count, self._record.seed)
        return attrs.evolve(curves, with_field=True, field_errors=errors)

    def _history_for(self, curves: Curves) -> History | None:
        """The one whose bases are tabulated if the curves' are."""
        record = self._record
        history = record.history if curves.bound is record.bound else record.tabulated_history
        return TiledHistory(history, record.tiles) if history and record.tiles else history

    def _given(self, curves: Curves, conditional: bool) -> Curves:
        """The curves given every training row, or given none."""
        if (history := self._history_for(curves)) is None:
            return curves
        given = history.given_all if conditional else history.given_none
        return attrs.evolve(curves, condition=lambda rows, _places: given(rows))

    def _without_themselves(
        self, curves: Curves, own: IntArray | None = None, history: History | None = None
    ) -> Curves:
        """The curves at rows that are each left out of their own neighbours.

        ``own`` says which training row each is, or -1; by default they are the training rows.
        """
        if (history := history or self._history_for(curves)) is None:
            return curves
        places = history.conditioning.positions
        places = places if own is None else np.where(own < 0, -1, places[own])
        return attrs.evolve(
            curves,
            condition=lambda rows, part: history.given_all(rows, places[part]),
            barring=bool(np.any(places >= 0)),
        )

    def _observed(
        self, data: Any, all_draws: bool = False, progress: bool = True
    ) -> tuple[RowsAsked, FloatArray, Curves]:
        """The rows that have both predictors and a response, those, and the curves to judge by."""
        asked, record, own = self._asked(data), self._record, None
        if data is None:
            y = record.require_training().response.values
        else:
            asked, y = asked.with_responses(record.schema.observed(data), record.schema.response)
            own = None if record.history is None else asked.among(record.require_training(), y)
            if own is not None and asked.tiling:
                order = asked.tiling.order(asked.predictors)
                asked, y, own = asked.reordered(order), y[order], own[order]
        return asked, y, self._without_themselves(self._using("mixtures", all_draws, progress), own)
