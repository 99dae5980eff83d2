"""All the questions that a run's draws answer, and the scores that judge the answers."""

import warnings
from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from dqp_framework._counts import as_seed
from dqp_framework._errors import DQPWarning
from dqp_framework._limits import check_memory
from dqp_framework._posterior.distributions.predictive import covering_scores, new_responses
from dqp_framework._posterior.queries.applicability import ApplicabilityQueries
from dqp_framework._posterior.queries.column_scale import NoColumnScale, on_column_scale
from dqp_framework._posterior.queries.outcomes import Outcomes
from dqp_framework._posterior.queries.quantiles import QuantileQueries
from dqp_framework._posterior.queries.responses import ResponseQueries
from dqp_framework._posterior.queries.scores import SCORED_LEVELS, row_scores, score_names
from dqp_framework._posterior.queries.totals import TotalQueries
from dqp_framework._posterior.records.calibration import Calibration, ranked, with_unseen
from dqp_framework._posterior.records.record import Record
from dqp_framework._posterior.records.tree import add_by_row
from dqp_framework.engine._model.target import linked_rows


class Posterior(QuantileQueries, ResponseQueries, TotalQueries, ApplicabilityQueries):
    """The queries, with the measures of how well they predict observed rows."""

    def score(
        self,
        data: Any = None,
        *,
        weights: Any = None,
        censored: Any = None,
        levels: Any = SCORED_LEVELS,
        coverage: float = 0.9,
        all_draws: bool = False,
        progress: bool = True,
        truncated: Any = None,
    ) -> pd.Series:
        """Measure how well some rows are predicted, on the scale of the formula's left side.

        Args:
            data: A table of predictors and responses. By default they are the training rows, with
                their weights and censoring, which flatter the model.
            weights: A column name or an array: how much each row counts in the means.
            censored: As for :meth:`Model.fit`. A censored row's log density is the log probability
                of its interval. Its other scores are those that the fit expects, given that the
                response lies there.
            truncated: As for :meth:`Model.fit`. Such a row is scored against the distribution
                between its limits.
            levels: The levels over which the pinball loss of :meth:`predict` is averaged.
            coverage: The stated coverage of the intervals that are checked.
            all_draws, progress: As for :meth:`predict`.

        Returns:
            The means ``crps`` and ``pinball``, which are better lower; ``log_density``, which is
            better higher; and ``coverage``, the share of responses inside :meth:`interval`.

        Example:
            >>> fit.score(engel).index.tolist()
            ['crps', 'pinball', 'log_density', 'coverage']
        """
        rows = Outcomes.read(self, data, weights, censored, truncated)
        scores = row_scores(self, rows, self._levels(levels), coverage, all_draws, progress)
        names = score_names(self._record.schema)
        return pd.Series(np.average(scores, axis=0, weights=rows.weights), names, name="score")

    def _calibrated(self, rows: Outcomes, progress: bool) -> Record:
        """The record, with where these rows fall in the predictive distribution."""

        def under(conditional: bool) -> Calibration:
            curves = self._using("mixtures", False, progress, conditional)
            least = most = covering_scores(curves, rows.predictors, rows.lower)
            if rows.censored.any():
                most = covering_scores(curves, rows.predictors, rows.upper)
            ends, weights = np.array([least, most]), rows.weights
            if rows.limits is not None:
                limits = (covering_scores(curves, rows.predictors, end)[1] for end in rows.limits)
                ends, weights = with_unseen(ends, weights, *limits)
            below = ranked(-ends[1, 0], -ends[0, 0], weights)
            return Calibration(below, ranked(ends[0, 1], ends[1, 1], weights))

        found = under(True)
        both = (found if self._record.history is None else under(False), found)
        return attrs.evolve(self._record, calibrations=both)

    def add_log_likelihood(self) -> xr.DataTree:
        """Add each training row's log likelihood in each draw to :attr:`tree`.

        ArviZ needs it for LOO. It is saved with the fit from then on.

        If the formula's left side is a monotone transform of one column, this is the likelihood of
        that column, so that ``log(y) ~ x`` can be compared with ``y ~ x``. Any other transform
        keeps its own scale, with a warning.

        Returns:
            The tree, with its new group ``log_likelihood``.

        Example:
            >>> fit.add_log_likelihood()["log_likelihood"]["foodexp"].dims
            ('chain', 'draw', 'row')
        """
        self._record.refuse_sample("The pointwise log likelihood", "Use score on held-out rows.")
        training, curves = self._record.require_training(), self._without_themselves(self._curves)
        size = training.predictors.size
        check_memory(curves.count * size, "The pointwise log likelihood", "Use cross_validate.")
        try:
            response, gains = on_column_scale(training, Outcomes.read(self, None).censored)
        except NoColumnScale as reason:
            response, gains = training.response, np.zeros(size)
            message = (
                f"The log likelihood of {response.name} cannot be put on the scale of a column, "
                f"because {reason}. Compare it only with fits that have the same left side."
            )
            warnings.warn(message, DQPWarning, stacklevel=2)
        ends, constants = linked_rows(curves.bound.link, response)
        values = np.empty((curves.count, size))
        for rows, chunk in curves.chunks(training.predictors):
            values[:, rows] = chunk.log_probability(ends.lower[rows], ends.upper[rows])
            if response.limits is not None:
                limits = curves.bound.link.forward(response.limits[:, rows])
                values[:, rows] -= chunk.log_probability(*limits)
        values = (values + (constants + gains)) * ends.weights
        return add_by_row(self.tree, "log_likelihood", response.name, values)

    def add_posterior_predictive(
        self, seed: int | np.random.Generator | None = None
    ) -> xr.DataTree:
        """Add a simulated response for each training row in each draw to :attr:`tree`.

        ArviZ needs them for its predictive checks. They are saved with the fit from then on. Like
        ``observed_data``, they are on the scale of the formula's left side. They are rounded,
        piled and truncated as the data are, but never censored.

        Args:
            seed: The same seed gives the same responses.

        Returns:
            The tree, with its new group ``posterior_predictive``.

        Example:
            >>> fit.add_posterior_predictive(seed=1)["posterior_predictive"]["foodexp"].dims
            ('chain', 'draw', 'row')
        """
        training, curves = self._record.require_training(), self._without_themselves(self._curves)
        size = training.predictors.size
        check_memory(curves.count * size, "A response for each row and draw", "Use fit.sample.")
        levels = np.random.default_rng(as_seed(seed)).random((size, curves.count))
        draws, limits = np.arange(curves.count), training.response.limits
        values = new_responses(curves, training.predictors, draws, levels, limits)
        return add_by_row(self.tree, "posterior_predictive", training.response.name, values.T)
