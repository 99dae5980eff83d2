"""Slopes, category effects and their interactions, on standardised variables."""

import itertools
import math
from collections.abc import Mapping
from typing import Literal

import attrs
import numpy as np
from scipy import sparse

from dqp_framework import Basis, Context, Design, FloatArray, Predictors, Prior, Term
from dqp_framework.robust import centre_and_spread, in_bulk, weighted_quantiles

_MOST_STEPS = 40


@attrs.frozen(eq=False)
class SlopeBasis(Basis):
    """Products of standardised numeric variables, one function for each tuple in ``products``."""

    products: tuple[tuple[str, ...], ...]
    standards: Mapping[str, tuple[float, float]]
    """Each variable's centre and spread."""
    ends: Mapping[str, tuple[float, float]] | None = None
    """If given, a variable grows only logarithmically beyond these standardised values."""

    @classmethod
    def of(
        cls,
        context: Context,
        products: list[tuple[str, ...]],
        straight: Literal["everywhere", "near the data", "in the bulk"] = "everywhere",
    ) -> "SlopeBasis":
        """Standardised on the bulk of the data, and levelling off where it is not ``straight``."""
        sample, standards, ends = context.sample, {}, {}
        for name in dict.fromkeys(name for product in products for name in product):
            values = sample.predictors.numeric[name]
            centre, spread = centre_and_spread(values, sample.weights)
            standards[name] = (centre, spread or 1.0)
            standard = (values - centre) / (spread or 1.0)
            if straight == "in the bulk":
                kept = standard[in_bulk(values, sample.weights)]
                ends[name] = (max(float(kept.min()), -2.0), min(float(kept.max()), 2.0))
            elif straight == "near the data":
                low, high = weighted_quantiles(standard, sample.weights, (5e-4, 1 - 5e-4))
                ends[name] = (float(low) - 2.0, float(high) + 2.0)
        return cls(tuple(products), standards, ends or None)

    @property
    def size(self) -> int:
        return len(self.products)

    def design(self, predictors: Predictors) -> Design:
        values = np.ones((predictors.size, self.size))
        for column, product in enumerate(self.products):
            for name in product:
                centre, spread = self.standards[name]
                standard = (predictors.numeric[name] - centre) / spread
                if self.ends is not None:
                    inside = np.clip(standard, *self.ends[name])
                    standard = inside + 0.5 * np.arcsinh(2 * (standard - inside))
                values[:, column] *= standard
        return Design(values)

    def coefficients(self, weights: FloatArray) -> Mapping[str, FloatArray]:
        found: dict[str, FloatArray] = {}
        for column, product in enumerate(self.products):
            # Multiply out (a - centre)(b - centre)... into the raw variables' products.
            for kept in itertools.product((False, True), repeat=len(product)):
                names = list(itertools.compress(product, kept))
                factors = (self.standards[name] for name in product)
                factor = math.prod(
                    (1 if k else -c) / s for k, (c, s) in zip(kept, factors, strict=True)
                )
                label = ":".join(names) or "Intercept"
                found[label] = found.get(label, 0.0) + factor * weights[..., column]
        return found


@attrs.frozen(eq=False)
class BendBasis(SlopeBasis):
    """Squares, which are a part of a smooth and so have no coefficients to report."""

    def coefficients(self, weights: FloatArray) -> Mapping[str, FloatArray]:
        return {}


@attrs.frozen(eq=False)
class GroupBasis(Basis):
    """One effect for each combination of categories in the data, perhaps times a slope.

    A combination that the data did not have gets a fresh effect from the prior.
    """

    variables: tuple[str, ...]
    keys: np.ndarray
    labels: tuple[str, ...]
    slope: SlopeBasis | None = None

    @classmethod
    def of(
        cls, context: Context, variables: tuple[str, ...], slope: SlopeBasis | None
    ) -> "GroupBasis":
        """For the combinations that occur."""
        predictors = context.predictors
        keys, first = np.unique(cls._keys(predictors, variables), return_index=True)
        parts = [
            [f"{v}[{predictors.categories[v][c]}]" for c in predictors.codes[v][first]]
            for v in variables
        ]
        return cls(variables, keys, tuple(map(":".join, zip(*parts, strict=True))), slope)

    @staticmethod
    def _keys(predictors: Predictors, variables: tuple[str, ...]) -> np.ndarray:
        shape = [len(predictors.categories[name]) + 1 for name in variables]
        return np.ravel_multi_index([predictors.codes[name] + 1 for name in variables], shape)

    @property
    def size(self) -> int:
        return len(self.labels)

    def design(self, predictors: Predictors) -> Design:
        keys, rows = self._keys(predictors, self.variables), predictors.size
        group = np.minimum(np.searchsorted(self.keys, keys), self.size - 1)
        group = np.where(self.keys[group] == keys, group, self.size)
        factor = np.ones(rows) if self.slope is None else self.slope.design(predictors).values[:, 0]
        by_row = sparse.csr_array((factor, group, np.arange(rows + 1)), (rows, self.size + 1))
        nodes = np.eye(self.size + 1)
        unexplained = nodes[:, -1:] if np.any(group == self.size) else None
        return Design(np.ascontiguousarray(nodes[:, :-1]), by_row, unexplained=unexplained)

    def coefficients(self, weights: FloatArray) -> Mapping[str, FloatArray]:
        if self.slope is not None:
            return {}
        return {label: weights[..., i] for i, label in enumerate(self.labels)}


@attrs.frozen(eq=False)
class OrderBasis(Basis):
    """A cubic or a random walk over the ranks of ordered categories."""

    variable: str
    ends: tuple[float, float]
    """The lowest and the highest rank that has rows."""
    steps: int
    """The number in the walk, or 0 for the cubic."""

    @classmethod
    def terms(cls, context: Context, name: str, amplitude: Prior) -> list[Term]:
        """Both. Beside them, the categories' own effects shrink to what the order leaves."""
        low, high = (float(end(context.predictors.ranks[name])) for end in (np.min, np.max))
        steps = {"order": 0, "steps": int(min(high - low, _MOST_STEPS))}
        bases = {kind: cls(name, (low, high), count) for kind, count in steps.items()}
        return [Term(f"{kind}_{name}", basis, amplitude) for kind, basis in bases.items()]

    @property
    def size(self) -> int:
        return self.steps or 3

    def design(self, predictors: Predictors) -> Design:
        place = (predictors.ranks[self.variable][:, None] - self.ends[0]) / np.ptp(self.ends)
        if not self.steps:
            # Beyond the ranks that have rows, only its line goes on.
            bends = np.polynomial.legendre.legvander(2 * place[:, 0].clip(0, 1) - 1, 3)[:, 2:]
            return Design(np.hstack([6 * (place - 0.5), bends * [1.5, 0.5]]))
        climbed = np.clip(place * self.steps - np.arange(self.steps), 0.0, 1.0)
        return Design(2 * (climbed - 0.5) / self.steps**0.5)
