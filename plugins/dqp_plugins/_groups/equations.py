"""The mixed model's equations for some known rows.

The residuals are ``r = Z Λ v + e``, where ``v`` has the sparse precision ``Q``. A matrix ``T``
makes ``e`` white; it is the identity unless the rows also depend on their neighbours. Given the
rows, ``v`` has the precision ``Λ'Z'T'T Z Λ + Q``. See Bates et al. (2015), "Fitting linear
mixed-effects models using lme4". Variances here are in units of that of ``e``.
"""

import functools
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, sparse

from dqp_framework import FloatArray, ModelError, Predictors
from dqp_plugins._groups.grouping import Grouping
from dqp_plugins._groups.precision import Elimination, Precision

# Each batch of rows is conditioned on all earlier batches, and adds this share to them.
_GROWTH = 0.2
# The mean and standard deviation of a log standard deviation, and of the other parameters.
_LOG_SD_PRIOR, _RATIO_PRIOR = (-0.7, 1.7), (0.0, 1.5)
# Neighbours can tie every effect to every other, and the equations are then dense.
_MOST_TIED, _TIES = 5000, 10


class Design:
    """``Z`` for any rows, with a column for each effect of each group that the known rows have."""

    def __init__(self, groupings: Sequence[Grouping], known: Predictors) -> None:
        self.groupings, self.known = groupings, known
        self.keys = [
            self._keys(grouping, known).unique().sort_values()
            if grouping.edges is None
            else pd.MultiIndex.from_arrays([range(len(known.categories[grouping.by[0]]))])
            for grouping in groupings
        ]
        self.widths = [len(k) * len(g.effects) for k, g in zip(self.keys, groupings, strict=True)]

    @staticmethod
    def _keys(grouping: Grouping, rows: Predictors) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([rows.codes[name] for name in grouping.by])

    def groups(self, rows: Predictors) -> list[np.ndarray]:
        """For each grouping: each row's number in it, or -1 if its group is new."""
        pairs = zip(self.keys, self.groupings, strict=True)
        return [keys.get_indexer(self._keys(grouping, rows)) for keys, grouping in pairs]

    def finest(self, rows: Predictors) -> np.ndarray:
        """Each row's number in the grouping that has most groups, or -1 if its group is new."""
        keys, grouping = max(zip(self.keys, self.groupings, strict=True), key=lambda p: len(p[0]))
        return keys.get_indexer(self._keys(grouping, rows))

    def at(self, rows: Predictors) -> tuple[sparse.csr_array, list[FloatArray]]:
        """``Z``; and for each grouping, the loadings of the rows whose group is new."""
        blocks, fresh = [], []
        for grouping, keys, width in zip(self.groupings, self.keys, self.widths, strict=True):
            group, loadings = keys.get_indexer(self._keys(grouping, rows)), grouping.loadings(rows)
            blocks.append(by_group(group, loadings, width))
            fresh.append(loadings * (group < 0)[:, None])
        return sparse.hstack(blocks, format="csr"), fresh

    def expanded(self, blocks: Sequence[FloatArray]) -> sparse.csr_array:
        """The block diagonal matrix that has each grouping's block once for each of its groups."""
        pairs = zip(self.keys, blocks, strict=True)
        copies = [sparse.kron(sparse.eye_array(len(k)), block, "coo") for k, block in pairs]
        return sparse.csr_array(sparse.block_diag(copies))

    @functools.cached_property
    def prior(self) -> sparse.csr_array:
        """``Q``."""
        parts = [g.prior(len(keys)) for g, keys in zip(self.groupings, self.keys, strict=True)]
        return sparse.csr_array(sparse.block_diag(parts))


def factors_of(groupings: Sequence[Grouping], parameters: FloatArray) -> list[FloatArray]:
    """Each grouping's block of ``Λ``."""
    parts = np.split(parameters, np.cumsum([grouping.parameters for grouping in groupings])[:-1])
    return [grouping.factor(part) for grouping, part in zip(groupings, parts, strict=True)]


def by_group(group: np.ndarray, loadings: FloatArray, width: int) -> sparse.csr_array:
    """Each row's loadings in its group's columns. A row whose group is negative is empty."""
    count, present = loadings.shape[1], group >= 0
    columns = (group[present, None] * count + np.arange(count)).ravel()
    starts = np.append(0, np.cumsum(present)) * count
    return sparse.csr_array((loadings[present].ravel(), columns, starts), (group.size, width))


class Equations:
    """What does not depend on ``Λ``."""

    def __init__(self, design: Design, whitener: sparse.csr_array) -> None:
        self.design, self.whitener = design, whitener
        self.raw = design.at(design.known)[0]
        self.white = sparse.csr_array(whitener @ self.raw)
        kinds = np.repeat(np.arange(len(design.widths)), design.widths)
        if kinds.size > _MOST_TIED and self.white.nnz > _TIES * self.raw.nnz:
            raise ModelError(
                f"Neighbours tie together {kinds.size:,} effects of groups, and the limit is "
                f"{_MOST_TIED:,}. Leave out the groups' term and name their column among the "
                'neighbours\' columns, or use dependence="independent".'
            )
        full = design.expanded([np.ones((len(g.effects),) * 2) for g in design.groupings])
        pattern = sparse.csr_array((np.ones(self.white.nnz), self.white.indices, self.white.indptr))
        pattern.resize(self.white.shape)
        self.elimination = Elimination(full @ (pattern.T @ pattern) @ full + design.prior, kinds)

    def learn(self, draws: FloatArray, start: FloatArray | None) -> tuple[FloatArray, float]:
        """The most probable parameters and noise, for a likelihood averaged over the draws."""
        design, white = self.design, self.whitener @ draws.T
        unit = np.sqrt(np.mean(white**2)) or 1.0
        gram, moments = self.white.T @ self.white, self.white.T @ (white / unit)
        mean, spread = np.transpose(
            [
                _LOG_SD_PRIOR if i < len(grouping.effects) else _RATIO_PRIOR
                for grouping in design.groupings
                for i in range(grouping.parameters)
            ]
        )

        def variance_and_loss(parameters: FloatArray) -> tuple[float, float]:
            scaling = design.expanded(factors_of(design.groupings, parameters))
            precision = Precision(scaling.T @ gram @ scaling + design.prior, self.elimination)
            right = scaling.T @ moments
            variance = max(1 - np.sum(right * precision.solve(right)) / white.size, 1e-12)
            penalty = np.sum(((parameters - mean) / spread) ** 2)
            return variance, np.log(variance) + (precision.log_determinant + penalty) / len(white)

        parameters = optimize.minimize(
            lambda at: variance_and_loss(at)[1],
            mean if start is None else start,
            bounds=optimize.Bounds(mean - 5 * spread, mean + 5 * spread),
            options={"ftol": 0.003 / len(white), "gtol": 0.0, "eps": 1e-5, "maxiter": 60},
        ).x
        return parameters, float(unit * np.sqrt(variance_and_loss(parameters)[0]))


class Solution:
    """The effects given all known rows, or given the first few batches of them."""

    def __init__(self, equations: Equations, factors: Sequence[FloatArray]) -> None:
        self.design, self.whitener = equations.design, equations.whitener
        self.elimination = equations.elimination
        self.scaling = self.design.expanded(factors)
        self.raw, self.white = equations.raw @ self.scaling, equations.white @ self.scaling
        self.size = self.raw.shape[0]
        ends = [0, max(min(map(len, self.design.keys)) // 10, 1)]
        while ends[-1] < self.size:
            ends.append(int(ends[-1] * (1 + _GROWTH)) + 1)
        self.ends = np.minimum(ends, self.size)
        """The number of rows in the first so many batches."""
        self._precisions: dict[int, Precision] = {}
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_precisions": {}, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def given(self, rows: int) -> Precision:
        """The precision of ``v``, given the first so many rows."""
        with self._lock:
            if rows not in self._precisions:
                white = self.white[:rows]
                matrix = white.T @ white + self.design.prior
                self._precisions[rows] = Precision(matrix, self.elimination)
        return self._precisions[rows]

    def effects(self, values: FloatArray) -> FloatArray:
        """The mean of ``v`` given all rows, for one or more columns of residuals."""
        return self.given(self.size).solve(self.white.T @ (self.whitener @ values))
