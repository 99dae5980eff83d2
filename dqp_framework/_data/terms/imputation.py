"""Filling the gaps in predictors from the other predictors, under a Gaussian copula.

See Zhao and Udell (2020), "Missing value imputation for mixed data via Gaussian copula".
"""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from scipy import special

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import DataError, ModelError

MISSING = "(missing)"
"""The category of the rows that have none."""
# A predictor with so many gaps in the training rows gets a variable that marks them.
FEWEST_GAPS = 5
_ROWS, _KNOTS, _ROUNDS, _ENTRIES = 4000, 41, 8, 2**22
_NODES, _SHARES = np.polynomial.hermite_e.hermegauss(9)


def imputes(missing: Any) -> bool:
    """Read the argument ``missing``."""
    if not (isinstance(missing, str) and missing in ("drop", "impute")):
        raise ModelError(f'missing must be "drop" or "impute"; got {missing!r}.')
    return missing == "impute"


@attrs.frozen(eq=False)
class Imputer:
    """What was learned of the training rows' predictors."""

    knots: Mapping[str, FloatArray]
    """For each numeric variable: some of its values, and below them their normal scores."""
    precision: FloatArray
    """That of the scores."""
    commonest: Mapping[str, str]
    """The category that fills a gap, for each categorical variable."""
    marked: tuple[str, ...]
    """The factors whose gaps are marked by a variable of their own."""

    @classmethod
    def learn(
        cls,
        numeric: Mapping[str, FloatArray],
        commonest: Mapping[str, str],
        marked: tuple[str, ...],
    ) -> "Imputer":
        """By the EM algorithm. A gap is NaN."""
        knots = {name: _knots(name, values) for name, values in numeric.items()}
        found = cls(knots, np.eye(len(knots)), commonest, marked)
        if not knots:
            return found
        scores = found._scores(numeric)
        scores = scores[np.random.default_rng(0).permutation(len(scores))[:_ROWS]]
        # As many rows' worth of independence as there are variables keeps the matrix definite.
        ridge = (0.2 * len(knots) + 1e-3 * len(scores)) * np.eye(len(knots))
        for _ in range(_ROUNDS):
            means, _, unknown = found._given(scores)
            covariance = (means.T @ means + unknown + ridge) / (len(scores) + ridge[0, 0])
            found = attrs.evolve(found, precision=np.linalg.inv(covariance))
        return found

    def _scores(self, numeric: Mapping[str, FloatArray]) -> FloatArray:
        columns = [(numeric[name], own) for name, own in self.knots.items()]
        return np.column_stack([np.interp(x, *own) + 0 * x for x, own in columns])

    def _given(self, scores: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The scores' means and variances given each row's others, and the covariances' sum."""
        gaps, total = np.isnan(scores), np.zeros(self.precision.shape)
        means, variances, counts = np.nan_to_num(scores), np.zeros(scores.shape), gaps.sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            for rows in np.array_split(alike, alike.size * count**2 // _ENTRIES + 1):
                own = np.nonzero(gaps[rows])[1].reshape(rows.size, count)
                covariance = np.linalg.inv(self.precision[own[:, :, None], own[:, None]])
                pulls = np.take_along_axis(means[rows] @ self.precision, own, axis=1)
                means[rows[:, None], own] = -np.einsum("rij,rj->ri", covariance, pulls)
                variances[rows[:, None], own] = covariance.diagonal(0, 1, 2)
                np.add.at(total, (own[:, :, None], own[:, None]), covariance)
        return means, variances, total

    def fill(
        self, numeric: Mapping[str, FloatArray]
    ) -> tuple[dict[str, FloatArray], dict[str, FloatArray]]:
        """The variables that have gaps, with their expected values there; and their doubts."""
        lacking = [name for name in self.knots if np.isnan(numeric[name]).any()]
        filled: dict[str, FloatArray] = {}
        spreads: dict[str, FloatArray] = {}
        if not lacking:
            return filled, spreads
        means, variances, _ = self._given(self._scores(numeric))
        for name in lacking:
            rows, column = np.isnan(numeric[name]), list(self.knots).index(name)
            scores = means[rows, column, None] + np.sqrt(variances[rows, column, None]) * _NODES
            values = np.interp(scores, *self.knots[name][::-1])
            filled[name], spreads[name] = numeric[name].copy(), np.zeros(rows.size)
            filled[name][rows] = mean = np.average(values, 1, _SHARES)
            spreads[name][rows] = np.average((values - mean[:, None]) ** 2, 1, _SHARES) ** 0.5
        return filled, spreads

    def to_json(self) -> dict[str, Any]:
        """Describe it in plain JSON."""
        return {
            "knots": [[name, own.tolist()] for name, own in self.knots.items()],
            "precision": self.precision.tolist(),
            "commonest": dict(self.commonest),
            "marked": list(self.marked),
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Imputer":
        """Rebuild it. A malformed description raises a built-in error."""
        knots = {name: np.array(own, dtype=float).reshape(2, -1) for name, own in saved["knots"]}
        precision = np.array(saved["precision"], dtype=float).reshape(len(knots), len(knots))
        return cls(knots, precision, dict(saved["commonest"]), tuple(saved["marked"]))


def _knots(name: str, values: FloatArray) -> FloatArray:
    if not (ordered := np.sort(values[~np.isnan(values)])).size:
        raise DataError(f"{name!r} is missing in every row. Take it out of the formula.")
    levels = np.r_[0, special.ndtr(np.linspace(-3, 3, _KNOTS)), 1]
    knots = np.unique(np.quantile(ordered, levels, method="nearest"))
    ranks = np.searchsorted(ordered, knots, "left") + np.searchsorted(ordered, knots, "right")
    return np.array([knots, special.ndtri(ranks / (2 * ordered.size))])
