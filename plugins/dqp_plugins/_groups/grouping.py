"""One set of groups, and the effects that each of them has."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian

from dqp_framework import Component, FloatArray, ModelError, Predictors
from dqp_plugins._groups.precision import Elimination, Precision

# The precision that ties the level of a connected set of areas to zero, summed over its areas.
_TETHER = 10.0
_MOST_EFFECTS = 12


@attrs.frozen(eq=False, slots=False)
class Grouping(Component):
    """Coefficients that vary with the group, as in ``(1 + t | g)``.

    A group's coefficients are ``whitening @ factor(parameters) @ v``. The ``v`` are standard
    normal, and independent between groups unless ``edges`` makes neighbouring ones alike.
    """

    kind: ClassVar[str] = "covariance"

    by: tuple[str, ...]
    terms: tuple[tuple[str, ...], ...]
    intercept: bool
    correlated: bool
    edges: np.ndarray | None
    effects: tuple[str, ...] = ()
    whitening: FloatArray = attrs.field(factory=lambda: np.eye(0))
    """Makes the effects' columns of the design alike in size, so that their units do not matter."""
    typical: dict[str, Any] = attrs.field(factory=dict)
    """For each variable in ``terms``, its median or its categories."""

    @property
    def name(self) -> str:
        """Such as ``school:class``."""
        return ":".join(n[2:-1].strip("`") if n.startswith("C(") else n for n in self.by)

    @property
    def slopes(self) -> tuple[str, ...]:
        """The variables in ``terms``."""
        return tuple(dict.fromkeys(itertools.chain(*self.terms)))

    def bind(self, rows: Predictors) -> "Grouping":
        """With the effects' names and units, from the training rows."""
        design, effects = self._design(rows)
        if len(effects) > _MOST_EFFECTS:
            raise ModelError(
                f"Each group of {self.name!r} has {len(effects)} effects, and the limit is "
                f"{_MOST_EFFECTS}. Put fewer terms before the bar."
            )
        design = design / (sizes := np.sqrt(np.mean(design**2, axis=0)) + 1e-300)
        upper: Any = np.linalg.qr(design / np.sqrt(rows.size), mode="r")
        if len(upper) < len(effects) or np.abs(np.diag(upper)).min() < 1e-10:
            raise ModelError(
                f"The effects {', '.join(effects)} of {self.name!r} cannot be told apart, since "
                "one is constant or follows from the others. Take it out."
            )
        upper = upper * np.sign(np.diag(upper))[:, None] if self.correlated else np.eye(len(upper))
        typical = {
            name: float(np.median(rows.numeric[name]))
            if name in rows.numeric
            else rows.categories[name]
            for name in self.slopes
        }
        whitening = np.linalg.inv(upper) / sizes[:, None]
        return attrs.evolve(self, effects=effects, whitening=whitening, typical=typical)

    def _design(self, rows: Predictors) -> tuple[FloatArray, tuple[str, ...]]:
        """A variable that the rows lack is at its median, or in its first category."""
        labels = {name: own for name, own in self.typical.items() if isinstance(own, tuple)}
        numeric = {n: np.full(rows.size, own) for n, own in self.typical.items() if n not in labels}
        codes = dict.fromkeys(labels, np.zeros(rows.size, dtype=np.int64))
        plain = (numeric | rows.numeric, codes | rows.codes, labels | rows.categories)
        return Predictors(rows.size, *plain, self.terms, self.intercept, {}).design()

    def loadings(self, rows: Predictors) -> FloatArray:
        """Row by effect: the whitened design."""
        return self._design(rows)[0] @ self.whitening

    @property
    def parameters(self) -> int:
        """How many numbers describe the covariance."""
        count = len(self.effects)
        return count * (count + 1) // 2 if self.correlated else count

    def factor(self, parameters: FloatArray) -> FloatArray:
        """The Cholesky factor, from its log diagonal and then the ratios of the rest to that."""
        count = len(self.effects)
        lower = np.eye(count)
        if self.correlated:
            lower[np.tril_indices(count, -1)] = parameters[count:]
        return lower * np.exp(parameters[:count])

    def describe(self, factor: FloatArray) -> Iterator[tuple[str, float]]:
        """The standard deviations and correlations that a factor, in the link's unit, implies."""
        covariance = (raw := self.whitening @ factor) @ raw.T
        spreads, stem = np.sqrt(np.diag(covariance)), self.name
        if self.edges is not None:
            stem += "_spatial"
        for effect, spread in zip(self.effects, spreads, strict=True):
            yield f"{stem}_sd[{effect}]", spread
        for i, j in itertools.combinations(range(len(spreads) * self.correlated), 2):
            pair = f"{self.effects[i]}, {self.effects[j]}"
            yield f"{stem}_correlation[{pair}]", covariance[i, j] / (spreads[i] * spreads[j])

    def prior(self, groups: int) -> sparse.csr_array:
        """The precision of all the groups' ``v``."""
        if self.edges is None:
            return sparse.eye_array(groups * len(self.effects), format="csr")
        return _area_precision(self, groups)


def only(rows: Predictors, names: tuple[str, ...]) -> Predictors:
    """The variables of just these names, in this order, and no function of them."""
    return attrs.evolve(rows, sources=dict.fromkeys(rows.names, ())).select(names)


@functools.lru_cache(maxsize=4)
def _area_precision(grouping: Grouping, areas: int) -> sparse.csr_array:
    """A conditional autoregression, in which each connected set has a typical variance of 1.

    The scaling is that of Riebler et al. (2016), "An intuitive Bayesian spatial model for disease
    mapping that accounts for scaling". A weak tether takes the place of their sums to zero, which
    keeps the matrix sparse and gives an island a plain normal effect.
    """
    assert grouping.edges is not None
    links = sparse.coo_array((np.ones(len(grouping.edges)), grouping.edges.T), (areas, areas))
    links = sparse.csr_array(links + links.T)
    part = connected_components(links)[1]
    sizes = np.bincount(part)
    matrix = laplacian(links) + sparse.diags_array(np.minimum(_TETHER / sizes, 1.0)[part])
    root = Precision(matrix, Elimination(matrix, np.zeros(areas, dtype=np.int64))).root()
    typical = np.exp(np.bincount(part, np.log(np.sum(root**2, axis=1))) / sizes)
    return sparse.csr_array(sparse.diags_array(typical[part]) @ matrix)
