"""Which predictors matter, and where in them the training rows support a prediction."""

import functools
from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr
from scipy import spatial

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors
from dqp_framework._posterior.distributions.rows import RowsAsked
from dqp_framework._posterior.grids.lazy import by_partition
from dqp_framework._posterior.grids.maps import Grid, is_grid
from dqp_framework._posterior.queries.draws import Draws
from dqp_framework._posterior.queries.importance import importance

# A predictor whose importance is under this share of the largest is given that share, so that a
# value far from all of its own still shows; but only so many of the most important count at all.
_LEAST_WEIGHT, _MOST_VARIABLES, _MOST_CATEGORIES = 0.003, 30, 50
_THRESHOLD_ROWS, _CLUSTER_FOLDS = 5000, 5


@attrs.frozen(eq=False)
class _Space:
    """The training rows' predictors, standardised and weighted."""

    names: tuple[str, ...]
    factors: FloatArray
    tree: spatial.KDTree
    threshold: float

    @classmethod
    def of(cls, training: Predictors, weights: pd.Series, clusters: np.ndarray | None) -> "_Space":
        wide = {n for n, own in training.categories.items() if len(own) > _MOST_CATEGORIES}
        own = {
            name: max(weights[column] for column in training.sources[name])
            for name in training.names
            if training.sources.get(name) and name not in {*wide, *training.labelled}
        }
        names = tuple(sorted(own, key=own.__getitem__, reverse=True)[:_MOST_VARIABLES])
        least = _LEAST_WEIGHT * max([*own.values(), 0.0]) or 1.0
        factors = [np.zeros(1)]
        for name in names:
            points = training._only([name]).points()
            unit = np.sqrt(points.var(axis=0).sum()) or 1.0
            factors.append(np.full(points.shape[1], max(own[name], least) / unit))
        space = cls(names, np.concatenate(factors), spatial.KDTree([[0.0]]), 1.0)
        points, first = np.unique(space._points(training), axis=0, return_index=True)
        tree, some = spatial.KDTree(points), slice(0, None, len(points) // _THRESHOLD_ROWS + 1)
        distances = tree.query(points[some], 2)[0][:, 1]
        if clusters is not None and np.ptp(folds := clusters[first] % _CLUSTER_FOLDS):
            parts = ((points[folds != k], points[some][folds[some] == k]) for k in np.unique(folds))
            distances = np.concatenate([spatial.KDTree(kept).query(out)[0] for kept, out in parts])
        if not np.isfinite(distances).all():  # there is one site
            return attrs.evolve(space, tree=tree)
        low, high = np.quantile(distances, [0.25, 0.75])
        return attrs.evolve(
            space, tree=tree, threshold=min(high + 1.5 * (high - low), distances.max())
        )

    def _points(self, rows: Predictors) -> FloatArray:
        return (
            np.column_stack([np.zeros(rows.size), rows._only(self.names).points()]) * self.factors
        )

    def __call__(self, rows: Predictors) -> FloatArray:
        return self.tree.query(self._points(rows))[0] / self.threshold  # type: ignore[no-any-return]


class ApplicabilityQueries(Draws):
    """What a map's maker must say of it."""

    def importance(self, data: Any = None) -> pd.Series:
        """Say how much the CRPS rises without each predictor, which counts spread and shape too.

        The model is not fitted again. Without a predictor, a row's distribution is the mixture over
        the values that other rows have. So predictors that stand in for each other share their
        importance, and one that is used only through another's transform counts as well.

        Args:
            data: A table of held-out rows, at whose responses the rise is measured; it can then be
                negative by chance. By default, or if the table lacks the response, the rise is the
                one that the fit expects at the rows' predictors. A sample of the rows is used.

        Returns:
            A Series by data column, largest first, in the units of the formula's left side.

        Example:
            >>> fit.importance().index.tolist()
            ['income']
        """
        return self._importance.copy() if data is None else importance(self, data)

    @functools.cached_property
    def _importance(self) -> pd.Series:
        return importance(self, None)

    @by_partition
    def dissimilarity(self, data: Any = None, *, progress: bool = True) -> pd.Series | xr.DataArray:
        """Say how far each row is from the training rows. Above 1, the fit has little to go on.

        This is the index of Meyer and Pebesma (2021), "Predicting into unknown space? Estimating
        the area of applicability of spatial prediction models", over its threshold. It is the
        distance to the nearest training row, with predictors standardised and weighted by their
        :meth:`importance`. The threshold is the upper whisker of the training rows' own distances
        to other rows, or to other clusters. So a few rows in a hundred exceed it by chance.

        Args:
            data: A table of predictors, or a grid, as for :meth:`mean`.
            progress: As for :meth:`predict`.

        Returns:
            A Series with the input's index; or for a grid, a DataArray.

        Example:
            >>> (fit.dissimilarity({"income": [700, 9000]}) > 1).tolist()
            [False, True]
        """
        space, record = self._space, self._record
        if is_grid(data):
            return Grid(data, record.schema).answer(self, type(self).dissimilarity, "dissimilarity")
        asked = self._asked(None) if data is None else RowsAsked.of(record.schema.encode(data))
        return pd.Series(asked.align(space(asked.predictors)), asked.index, name="dissimilarity")

    @functools.cached_property
    def _space(self) -> _Space:
        training = self._record.require_training()
        return _Space.of(
            training.predictors, self._importance, training.clusters and training.clusters.codes
        )
