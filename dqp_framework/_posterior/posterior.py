"""All the questions that a run's draws answer, and the scores that judge the answers."""

from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from dqp_framework._limits import check_memory
from dqp_framework._posterior.calibration import Calibration, ranked
from dqp_framework._posterior.outcomes import Outcomes
from dqp_framework._posterior.predictive import covering_scores
from dqp_framework._posterior.quantile_queries import QuantileQueries
from dqp_framework._posterior.record import Record
from dqp_framework._posterior.response_queries import ResponseQueries
from dqp_framework._posterior.scores import SCORED_LEVELS, SCORES, row_scores
from dqp_framework._posterior.tree import safe_name
from dqp_framework.engine._target import linked_rows


class Posterior(QuantileQueries, ResponseQueries):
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
    ) -> pd.Series:
        """Measure how well some rows are predicted, on the scale of the formula's left side.

        Args:
            data: A table of predictors and responses. By default they are the training rows, with
                their weights and censoring, which flatter the model.
            weights: A column name or an array: how much each row counts in the means.
            censored: As for :meth:`Model.fit`. A censored row's log density is the log probability
                of its interval. Its other scores are those that the fit expects, given that the
                response lies there.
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
        rows = Outcomes.read(self, data, weights, censored)
        scores = row_scores(self, rows, self._levels(levels), coverage, all_draws, progress)
        return pd.Series(np.average(scores, axis=0, weights=rows.weights), SCORES, name="score")

    def _calibrated(self, rows: Outcomes, progress: bool) -> Record:
        """The record, with where these rows fall in the predictive distribution."""

        def under(conditional: bool) -> Calibration:
            curves = self._using("mixtures", False, progress, conditional)
            least = most = covering_scores(curves, rows.predictors, rows.lower)
            if rows.censored.any():
                most = covering_scores(curves, rows.predictors, rows.upper)
            return Calibration(
                ranked(-most[0], -least[0], rows.weights), ranked(least[1], most[1], rows.weights)
            )

        found = under(True)
        both = (found if self._record.history is None else under(False), found)
        return attrs.evolve(self._record, calibrations=both)

    def add_log_likelihood(self) -> xr.DataTree:
        """Add each training row's log likelihood in each draw to :attr:`tree`.

        ArviZ needs it for LOO. It is saved with the fit from then on.

        Returns:
            The tree, with its new group ``log_likelihood``.

        Example:
            >>> fit.add_log_likelihood()["log_likelihood"]["foodexp"].dims
            ('chain', 'draw', 'row')
        """
        training, curves = self._record.require_training(), self._without_themselves(self._curves)
        size = training.predictors.size
        check_memory(curves.count * size, "The pointwise log likelihood", "Use cross_validate.")
        ends, constants = linked_rows(curves.bound.link, training.response)
        values = np.empty((curves.count, size))
        for rows, chunk in curves.chunks(training.predictors):
            values[:, rows] = chunk.log_probability(ends.lower[rows], ends.upper[rows])
        values = ((values + constants) * ends.weights).reshape(*curves.weights.shape[:2], size)
        variable = {safe_name(training.response.name): (("chain", "draw", "row"), values)}
        coords = {name: self.tree["posterior"][name].values for name in ("chain", "draw")}
        self.tree["log_likelihood"] = xr.Dataset(variable, coords)
        return self.tree
