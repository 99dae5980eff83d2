"""Choosing a tilt's terms for one first stage, by adding those that the evidence calls for."""

from typing import NamedTuple

import attrs
import numpy as np

from dqp_framework._arrays import IntArray
from dqp_framework._data.terms.predictors import numeric_predictors
from dqp_framework._deadline import out_of_time
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.completion import Completion
from dqp_framework._fitting.binding.tilting import (
    TiltRows,
    off_piles,
    piles_of,
    plain_tilt,
    some_rows,
    varying_families,
    with_products,
)
from dqp_framework._interfaces.context import Context
from dqp_framework._interfaces.term import Term
from dqp_framework._parts import Parts
from dqp_framework.engine import Target, approximate
from dqp_framework.engine._model.factors import factorize, inverse_from
from dqp_framework.engine._model.tilt import BoundTilt
from dqp_framework.engine._tilt.candidates import Candidates
from dqp_framework.engine._tilt.levels import Levels
from dqp_framework.engine._tilt.search import Mode, find_mode, held_out


class Tilted(NamedTuple):
    """A first stage with the best tilt that was found for it."""

    target: Target
    mode: Mode
    shared: Mode
    """That without the terms that vary."""
    rows: IntArray
    """Those that it was chosen on."""
    scale: float
    """All the rows over those."""
    copies: float
    """How many rows count as one in the tilt."""
    left_out: float
    """For a hurdle, the first stage's log likelihood of the rows that it did not see."""

    @property
    def tilt(self) -> BoundTilt:
        """The tilt."""
        return self.mode.likelihood.tilt

    @property
    def gain(self) -> float:
        """The log odds of the tilt against none."""
        return self.scale * self.mode.evidence

    @property
    def varying_gain(self) -> float:
        """The part of that which its varying terms bring."""
        return self.scale * (self.mode.evidence - self.shared.evidence)

    @property
    def evidence(self) -> float:
        """The log evidence of both stages."""
        both = (
            approximate(self.target).log_evidence
            + self.copies * self.gain
            + self.scale * self.left_out
        )
        return float(np.nan_to_num(both, nan=-np.inf))

    def is_rough(self, model: Parts) -> bool:
        """Whether a pyramid would plainly be rough on these rows."""
        limit = policy.ROUGH[not model.response.automatic]
        return self.gain >= policy.ROUGH_ODDS and self.roughness >= limit

    def judged(self, clusters: IntArray) -> "Tilted":
        """Without the varying terms, unless they help at whole clusters that are held out."""
        folds = np.unique(clusters[self.rows], return_inverse=True)[1] % policy.FOLDS
        helps = held_out(self.mode, folds) > held_out(self.shared, folds)
        return self if helps else self._replace(mode=self.shared)

    @property
    def roughness(self) -> float:
        """The Fisher divergence of the tilt from none, in the normal score, plus piles' mass."""
        tilt, law = self.tilt, self.mode.point.law[:: len(self.mode.point.law) // 500 + 1]
        nodes = law[:, 1 : 1 + tilt.scores.size]
        slopes = np.diff(np.log(nodes / tilt.masses[1:-1] + 1e-300)) / np.diff(tilt.scores)
        squares = np.sum(np.minimum(nodes[:, 1:], nodes[:, :-1]) * slopes**2, axis=1)
        return float(np.mean(squares + policy.ROUGH_PILE * law[:, tilt.masses.size :].sum(axis=1)))


def tilted(model: Completion, first: Target, whole: Target | None = None) -> Tilted:
    """The tilt of a first stage. For a hurdle, ``whole`` has the rows on the piles too."""
    found, every = approximate(first), whole or first
    covariance = inverse_from(factorize(found.curvature + first.prior.precision(found.theta)))
    plain = plain_tilt(model.parts.tilt, every, found.weights, whole is not None)
    target = every.take(chosen := some_rows(every.predictors.size, policy.TILT_CHOICE_ROWS))
    fitted = (
        np.ones(chosen.size, bool)
        if whole is None
        else off_piles(target.response, piles_of(whole.response))
    )
    rows = TiltRows(Levels.of(target, found.weights, covariance, fitted), plain)
    shared = find_mode(rows.likelihood(plain), None, policy.TILT_TOLERANCE)
    mode = _grown(model, rows, shared)
    left_out = float(target.rows.weights[~fitted] @ np.log(rows.levels.probabilities[~fitted]))
    return Tilted(
        first, mode, shared, chosen, every.predictors.size / chosen.size, rows.copies, left_out
    )


def _candidate_terms(model: Completion, rows: TiltRows) -> list[Term]:
    target, seen = rows.levels.target, rows.predictors
    own = target.predictors._in_formula()
    context = Context(own, rows.levels.scores[:2].mean(axis=0), target.rows.weights)
    fitted = {name: values for name, values in seen.numeric.items() if name not in own.numeric}
    of_fitted = attrs.evolve(context, predictors=numeric_predictors(own.size, fitted))
    return [*model.tilts(context), *model.parts.tilt.fitted_terms(of_fitted)]


def _grown(model: Completion, rows: TiltRows, mode: Mode) -> Mode:
    """Add the best candidates for as long as the evidence rises."""
    plain, families = rows.plain, varying_families(model.parts.tilt)
    if not (families or plain.terms) or not (terms := _candidate_terms(model, rows)):
        return mode
    count = len(plain.piles)
    cells = {n: np.pad(plain.padded(f), ((0, 0), (0, count))) for n, f in families.items()}
    own = np.eye(plain.masses.size + count)[plain.masses.size :, None]
    cells |= dict(zip((term.name for term in plain.terms), own, strict=True))
    designs = [rows.design(term.basis) for term in terms]
    candidates, names = Candidates(cells, terms, designs, mode.likelihood.counts), list(cells)
    least = policy.TILT_TERM_ODDS + np.log(len(cells) * len(terms))
    sizes = np.outer([len(f) for f in cells.values()], [term.basis.size for term in terms])
    products: list[tuple[str, Term]] = []
    tried = np.zeros(sizes.shape, dtype=bool)
    if plain.hurdle:
        # Nothing else says where the piles are likely, so a weak effect must keep its doubt.
        tried[len(families) :] = [len(term.basis.smooth_in()) < 2 for term in terms]
        tried &= np.cumsum(sizes * tried).reshape(sizes.shape) <= policy.HURDLE_WEIGHTS
        products = [(names[f], terms[t]) for f, t in np.argwhere(tried)]
        likelihood = rows.likelihood(with_products(plain, families, products))
        mode = find_mode(likelihood, mode, policy.TILT_TOLERANCE)
    for _ in range(policy.TILT_ROUNDS):
        fits = mode.likelihood.tilt.size + sizes <= policy.TILT_WEIGHTS
        odds = np.where(fits & ~tried, candidates.log_odds(mode), -np.inf)
        if not odds.max() > least or out_of_time("the choice of the tilt's terms"):
            break
        f, t = np.unravel_index(odds.argmax(), odds.shape)
        tried[f, t], more = True, [*products, (names[f], terms[t])]
        likelihood = rows.likelihood(with_products(plain, families, more))
        grown = find_mode(likelihood, mode, policy.TILT_TOLERANCE)
        if grown.evidence > mode.evidence + least / 2:
            mode, products = grown, more
    return mode
