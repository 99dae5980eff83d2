"""Binding a tilt to the rows' levels under a first stage."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from dqp_framework._arrays import BoolArray, FloatArray, IntArray
from dqp_framework._bases.linear import LinearBasis
from dqp_framework._data import Predictors, Response
from dqp_framework._data.responses.weights import distinct_size
from dqp_framework._errors import ModelError
from dqp_framework._fitting import policy
from dqp_framework._interfaces.term import Basis, Term
from dqp_framework._interfaces.tilt import Tilt
from dqp_framework.engine import Target
from dqp_framework.engine._model.tilt import FITTED, BoundTilt, LevelBasis
from dqp_framework.engine._tilt.levels import Levels
from dqp_framework.engine._tilt.likelihood import TiltLikelihood

# The nodes are close where the rows are, and reach a level of 1e-8.
_OUTER = 2.4 + np.cumsum(np.linspace(0.1, 0.35, 14))
SCORES = np.r_[-_OUTER[::-1], np.linspace(-2.4, 2.4, 61), _OUTER]
# The first stage may explain all of a pile or none of it, so its own log mass has a wide prior.
_PILE = LinearBasis((), ("Intercept",), np.zeros(1), np.array([[3.0]]))


def piles_of(response: Response) -> FloatArray:
    """By pile, in order: the lower end, the value and the upper end of its rows' interval.

    A pile is a floor or a ceiling that rows lie on, or a value far commoner than those beside it.
    """
    half, found = response.resolution / 2, []
    if np.any(response.upper == (cut := response.floor + half)) and cut > -np.inf:
        found.append((-np.inf, cut, cut))
    tied = np.flatnonzero(np.isfinite(response.upper - response.lower))
    values, first, group = np.unique(response.values[tied], True, True)
    if values.size > 2:
        counts = np.bincount(group, response.weights[tied]) / response.weights.sum()
        beside = np.pad(counts, 1, "reflect")
        least = max(policy.PILE_SHARE, policy.PILE_ROWS / response.values.size)
        heaps = (counts >= least) & (counts >= policy.PILE_RATIO * np.fmax(beside[2:], beside[:-2]))
        heaps &= counts >= np.sort(counts[heaps])[-policy.MOST_PILES :].min(initial=np.inf)
        rows = tied[first[heaps]][: policy.MOST_PILES]
        ends = np.column_stack([response.lower[rows], response.values[rows], response.upper[rows]])
        found += map(tuple, ends[ends[:, 0] < ends[:, 2]])
    if np.any(response.lower == (cut := response.ceiling - half)) and cut < np.inf:
        found.append((cut, cut, np.inf))
    return np.array(found).reshape(-1, 3)


def off_piles(response: Response, piles: FloatArray) -> BoolArray:
    """The rows whose intervals are no pile's."""
    same = (response.lower[:, None] == piles[:, 0]) & (response.upper[:, None] == piles[:, 2])
    return ~same.any(axis=1)  # type: ignore[no-any-return]


def _checked(owner: Tilt, name: str, family: FloatArray) -> FloatArray:
    functions = np.atleast_2d(np.asarray(family, dtype=float))
    if functions.shape[1:] != SCORES.shape or not np.isfinite(functions).all():
        raise ModelError(
            f"The family {name!r} of {type(owner).__name__} must be finite, by function and score, "
            f"but it has the shape {functions.shape} for {SCORES.size} scores, or is not finite."
        )
    return functions


def shared_terms(owner: Tilt) -> tuple[Term, ...]:
    """A tilt's shared families at the nodes."""
    return tuple(
        Term(name, LevelBasis(_checked(owner, name, family)), amplitude)
        for name, (family, amplitude) in owner.shared(SCORES.copy()).items()
    )


def varying_families(owner: Tilt) -> dict[str, FloatArray]:
    """Those that may vary."""
    return {name: _checked(owner, name, f) for name, f in owner.varying(SCORES.copy()).items()}


def plain_tilt(owner: Tilt, target: Target, centre: FloatArray, hurdle: bool) -> BoundTilt:
    """With the shared families, and a mass for each pile that is the same at every row."""
    ends = target.bound.link.forward(piles_of(target.response))
    ends = ends[np.isfinite(ends[:, 1])]
    # A floor's or a ceiling's value lies just inside it, where rounding will not move it out.
    side = np.isinf(ends[:, 2]) * 1.0 - np.isinf(ends[:, 0])
    known = np.array(target.rows[:2])
    ends[:, 1] += 1e-12 * side * np.abs(known[np.isfinite(known)]).max(initial=1e-250)
    return BoundTilt(
        SCORES,
        shared_terms(owner),
        np.empty((0, SCORES.size)),
        tuple(Term(f"pile_{m + 1}", _PILE, latents=(m,)) for m in range(len(ends))),
        ends,
        centre,
        hurdle,
    )


def with_products(
    plain: BoundTilt, families: dict[str, FloatArray], products: Sequence[tuple[str, Term]]
) -> BoundTilt:
    """With these products too. A family that is not among ``families`` is a pile's."""
    used = [name for name in families if any(name == family for family, _ in products)]
    ends = np.cumsum([0, *(len(families[name]) for name in used)]).tolist()
    places = {name: tuple(range(*ends[i : i + 2])) for i, name in enumerate(used)}
    places |= {term.name: (ends[-1] + m,) for m, term in enumerate(plain.terms)}
    terms = [attrs.evolve(term, latents=places[term.name]) for term in plain.terms]
    terms += (attrs.evolve(t, name=f"{f}_{t.name}", latents=places[f]) for f, t in products)
    functions = np.vstack([plain.functions, *(families[name] for name in used)])
    return attrs.evolve(plain, functions=functions, terms=tuple(terms))


def copies_in(target: Target) -> float:
    """How many rows count as one. A tilt would otherwise close in on a row with copies."""
    return float(target.rows.weights.sum()) / distinct_size(target.predictors, target.response)


@attrs.frozen(eq=False, slots=False)
class TiltRows:
    """The rows to which tilts with the same piles are fitted."""

    levels: Levels
    plain: BoundTilt
    copies: float = attrs.Factory(lambda self: copies_in(self.levels.target), takes_self=True)
    _designs: dict[Basis, FloatArray] = attrs.field(factory=dict, init=False)

    @functools.cached_property
    def predictors(self) -> Predictors:
        """What the terms read.

        A new row has not pulled its own fitted location, so a training row's pull is taken out. But
        among rows that are otherwise alike, that tells their responses. So of the two locations,
        the one is read that says less about the rows' levels.
        """
        target = self.levels.target
        seen = self.plain.predictors(target.predictors, target.bound.slots, target.additive.designs)
        location = seen.numeric[FITTED["trend"]]
        if np.ptp(location) > 0 and self.levels.leverages.any():
            location = min(location, location - self.levels.own_pulls, key=self.levels.explained_by)
        return attrs.evolve(seen, numeric=seen.numeric | {FITTED["trend"]: location})

    @functools.cached_property
    def _cells(self) -> tuple[FloatArray, FloatArray]:
        return self.levels.cells(self.plain)

    def design(self, basis: Basis) -> FloatArray:
        """Row by function."""
        if basis not in self._designs:
            design = basis.design(self.predictors)
            if design.offset is not None and design.offset.any():
                raise ModelError(f"A tilt's terms have mean zero, but {basis!r} has an offset.")
            self._designs[basis] = design.to_rows(design.values)
        return self._designs[basis]

    def likelihood(self, tilt: BoundTilt) -> TiltLikelihood:
        """That of a tilt."""
        designs = {term.basis: self.design(term.basis) for term in tilt.terms}
        # A residual with leverage is partly a sum of other rows', and says less of the shape.
        counts = self.levels.target.rows.weights * (1 - self.levels.leverages**2) / self.copies
        return TiltLikelihood(tilt, designs, *self._cells, counts)


def some_rows(size: int, most: int) -> IntArray:
    """At most so many, at random."""
    return np.sort(np.random.default_rng(0).permutation(size)[:most])
