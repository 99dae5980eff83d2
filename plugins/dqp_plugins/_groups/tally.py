"""Sums over any number of rows, and a few known rows that are made to say the same."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dqp_framework import FloatArray, Residuals
from dqp_plugins._groups.equations import Design, Solution
from dqp_plugins._groups.precision import Precision

_SWEEPS = 20


class Tally(NamedTuple):
    """The sufficient statistics of the effects. Those of two sets of rows add up."""

    gram: sparse.csr_array
    """``Z'WZ``."""
    moments: FloatArray
    """``Z'Wr``."""
    totals: tuple[FloatArray, ...]
    """By grouping and group, the weights."""
    powers: FloatArray
    """By group of the finest grouping: the weighted sums of ``r`` to the powers 0, 1 and 2."""
    size: FloatArray
    """The number of rows, and their weight."""

    @classmethod
    def of(cls, design: Design, rows: Residuals) -> "Tally":
        """That of some rows."""
        matrix, weights = design.at(rows.predictors)[0], rows.weights
        groups, counts = design.groups(rows.predictors), [len(keys) for keys in design.keys]
        finest = int(np.argmax(counts))
        return cls(
            sparse.csr_array(matrix.T @ sparse.diags_array(weights) @ matrix),
            matrix.T @ (weights * rows.values),
            tuple(_sums(*pair, weights) for pair in zip(groups, counts, strict=True)),
            _powers(groups[finest], counts[finest], weights, rows.values),
            np.array([weights.size, weights.sum()]),
        )

    def raked(self, design: Design, known: Residuals) -> FloatArray:
        """Weights for the known rows that give each group its total, with a typical row as 1.

        See Deming and Stephan (1940), "On a least squares adjustment of a sampled frequency table
        when the expected marginal totals are known".
        """
        weights, groups = known.weights.copy(), design.groups(known.predictors)
        for _ in range(_SWEEPS if groups[1:] else 1):
            for group, total in zip(groups, self.totals, strict=True):
                wanted = np.maximum(total * self.size[0] / self.size[1], 1e-9)
                weights *= wanted[group] / _sums(group, total.size, weights)[group]
        return weights

    def matched(self, solution: Solution, known: Residuals) -> FloatArray:
        """Residuals for the raked rows that give the effects, and the groups' spreads, of all."""
        design, scaling, unit = solution.design, solution.scaling, self.size[0] / self.size[1]
        values = self._with_spreads(design.finest(known.predictors), known.values)
        exact = Precision(
            unit * scaling.T @ self.gram @ scaling + design.prior, solution.elimination
        )
        wanted = exact.solve(unit * scaling.T @ self.moments)
        # Each round leaves the share that shrinkage takes, which is small where rows were added.
        for _ in range(_SWEEPS):
            values = values + solution.raw @ (wanted - solution.effects(values))
        return values

    def _with_spreads(self, group: np.ndarray, values: FloatArray) -> FloatArray:
        own = _powers(group, self.powers.shape[1], np.ones(values.size), values)
        with np.errstate(all="ignore"):
            rows = self.powers[0] * self.size[0] / self.size[1]
            have, want = (
                (p[2] / p[0] - (p[1] / p[0]) ** 2) * n / (n - 1)
                for p, n in ((own, own[0]), (self.powers, rows))
            )
            stretch = np.where((own[0] > 2) & (have > 0) & (want > 0), np.sqrt(want / have), 1.0)
        mean = own[1][group] / own[0][group]
        return mean + (values - mean) * np.clip(stretch, 0.2, 5.0)[group]  # type: ignore[no-any-return]


def _sums(group: np.ndarray, count: int, values: FloatArray) -> FloatArray:
    """A row whose group is -1 is in none."""
    return np.bincount(group + 1, values, count + 1)[1:]  # type: ignore[return-value]


def _powers(group: np.ndarray, count: int, weights: FloatArray, values: FloatArray) -> FloatArray:
    return np.array([_sums(group, count, weights * values**power) for power in range(3)])
