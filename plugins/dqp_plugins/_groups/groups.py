"""The dependence that a formula's groups and a graph's areas make."""

import threading
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from dqp_framework import (
    Conditional,
    Context,
    Dependence,
    FloatArray,
    ModelError,
    Predictors,
    Residuals,
    Term,
)
from dqp_plugins._dependence.innovations import SHARE, SPREAD, group_terms
from dqp_plugins._dependence.neighbours import Independent
from dqp_plugins._groups.equations import Design, Equations, Solution, by_group, factors_of
from dqp_plugins._groups.grouping import Grouping, only
from dqp_plugins._groups.prediction import Prediction
from dqp_plugins._groups.reading import effects_table
from dqp_plugins._groups.spreads import log_spreads, variance_prior
from dqp_plugins._groups.tally import Tally


@attrs.frozen(eq=False)
class Groups(Dependence):
    """Each row is predicted from the earlier rows as in a linear mixed model.

    A fit makes it from the formula and from ``graph=``. The effects are integrated out, so they
    cost no weights.
    """

    groupings: tuple[Grouping, ...] = ()
    within: Dependence = Independent()
    """How the rows depend on each other, given the effects."""
    near: tuple[str, ...] = ()
    """The variables that ``within`` reads."""
    parameters: FloatArray | None = None
    noise: float = 1.0
    """The standard deviation of what the effects leave."""
    total: float = 1.0
    """The mean variance of a row with no neighbours, over the variance of that noise."""
    sampled: bool = attrs.field(default=False, kw_only=True, metadata={"format": 3})
    """Whether the effects are left to the sampler. Kriging them blurs the noise with their error,
    which a response map's learned fields would take for its shape."""
    spreads: tuple[float, float] | None = attrs.field(
        default=None, kw_only=True, metadata={"format": 3}
    )
    """The prior of the groups' own variances, if those differ."""
    unit_weight: float | None = attrs.field(default=None, kw_only=True, metadata={"format": 3})
    """That of a row with the typical noise, if it is not the known rows' mean."""

    # Each instance has its own solution, whereas the base class would compare only its own field.
    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    def name(self) -> str:
        return self.within.name if self.near else "groups"

    def reads(self) -> tuple[str, ...]:
        own = (name for grouping in self.groupings for name in (*grouping.by, *grouping.slopes))
        return tuple(dict.fromkeys([*own, *self.near]))

    def applies(self, model: Any, predictors: Predictors) -> bool:
        if not self.groupings:
            raise ModelError(
                "Groups are named in the formula, as in 'y ~ x + (1 | g)'. Leave out dependence=."
            )
        return True

    def order(self, predictors: Predictors) -> np.ndarray:
        """Each of the smallest groups has a row in turn, so that its rows fall in other batches."""
        groups = (only(predictors, grouping.by).sites()[1] for grouping in self.groupings)
        group = pd.Series(pd.factorize(max(groups, key=np.max))[0])
        order = np.lexsort((group, group.groupby(group).cumcount()))
        return order[self.within.order(self._near(predictors.take(order)))]

    def learn(self, known: Residuals) -> "Groups":
        current = self
        if self.parameters is None:
            current = attrs.evolve(
                self, groupings=tuple(g.bind(known.predictors) for g in self.groupings)
            )
        # The neighbours learn first, since groups that had taken a field would not give it back.
        for _ in range(1 + bool(self.near and self.parameters is None)):
            if self.near:
                within = current.within.learn(current._without_effects(known))
                current = attrs.evolve(current, within=within)
            equations = current._equations(known)
            parameters, noise = equations.learn(known.draws, current.parameters)
            current = attrs.evolve(current, parameters=parameters, noise=noise)
            _keep(current, known, Solution(equations, current._factors))
        total, group = (
            current._variance(known.predictors),
            equations.design.finest(known.predictors),
        )
        # A field or a group's own slope would pass for its noise.
        plain = not (self.near or any(grouping.slopes for grouping in self.groupings))
        spreads = variance_prior(group, known.values) if plain else None
        learned = attrs.evolve(current, total=float(np.mean(total)), spreads=spreads)
        return _keep(learned, known, current._solution(known))

    def settle(self, known: Residuals) -> "Groups":
        if not self.near:
            return self
        settled = attrs.evolve(self, within=self.within.settle(self._without_effects(known)))
        return _keep(settled, known, self._solution(known))

    def draws(self) -> Mapping[str, FloatArray]:
        return self.within.draws()

    def _without_effects(self, known: Residuals) -> Residuals:
        """The rows as ``within`` sees them, less a plausible set of effects in each draw."""
        draws = known.draws
        if self.parameters is not None:
            solution = self._solution(known)
            normals = np.random.default_rng(0).normal(size=(solution.raw.shape[1], len(draws)))
            errors = self.noise * solution.given(solution.size).errors(normals)
            draws = draws - (solution.raw @ (solution.effects(draws.T) + errors)).T
        return Residuals(self._near(known.predictors), draws.mean(axis=0), known.weights, draws)

    def condition(
        self, known: Residuals, rows: Predictors, before: np.ndarray, without: np.ndarray
    ) -> Conditional:
        solution, law = self._solution(known), self._law_within(known, rows, before, without)
        loadings, fresh = self._loadings(solution, rows, law)
        effects = None if self.sampled else Prediction(solution, loadings, before, without)
        unknown = sum(np.sum(part**2, axis=1) for part in fresh) + getattr(effects, "variance", 0)
        variance = np.where(before > 0, law.spread**2 + unknown, self._variance(rows))
        if effects is None:
            loadings = sparse.csr_array(sparse.diags_array(self.noise * (before > 0)) @ loadings)
            spread, noise = np.sqrt(variance / self.total), 1 / np.sqrt(self.total)
            return Conditional(law.weights, spread, noise, _effects=loadings)
        features = {**law.features, SHARE: 1 - law.spread**2 / variance}
        if self.spreads is not None:
            own, asked = map(solution.design.finest, (known.predictors, rows))
            features[SPREAD] = log_spreads(self.spreads, own, known.values, asked, before, without)
        return Conditional(
            aslinearoperator(law.weights) + effects,
            np.sqrt(variance / self.total),
            law.noise / np.sqrt(self.total),
            features,
        )

    def alone(self, rows: Predictors) -> FloatArray:
        return np.sqrt(self._variance(rows) / self.total)

    def errors(self, known: Residuals, rows: Predictors, normals: FloatArray) -> FloatArray:
        within = self.within.errors(self._known_within(known), self._near(rows), normals)
        return self._with_effects(within, known, rows, normals)

    def field_errors(self, known: Residuals, rows: Predictors, normals: FloatArray) -> FloatArray:
        within = self.within.field_errors(self._known_within(known), self._near(rows), normals)
        return self._with_effects(within, known, rows, normals)

    def _with_effects(
        self, out: FloatArray, known: Residuals, rows: Predictors, normals: FloatArray
    ) -> FloatArray:
        solution, everything = self._solution(known), np.full(rows.size, known.values.size)
        law = self._law_within(known, rows, everything, np.full(rows.size, -1))
        loadings, fresh = self._loadings(solution, rows, law)
        # The effects need normals of their own, and the same seed must give the same ones.
        rng, count = np.random.default_rng(normals[0, :4].copy().view(np.uint64)), normals.shape[1]
        if not self.sampled:
            white = rng.normal(size=(loadings.shape[1], count))
            out += loadings @ solution.given(solution.size).errors(white)
        for grouping, part in zip(self.groupings, fresh, strict=True):
            first, group = only(rows, grouping.by).sites()
            design = by_group(group, part, first.size * part.shape[1])
            out += design @ rng.normal(size=(design.shape[1], count))
        return out / np.sqrt(self.total)

    def terms(
        self, context: Context, levels: Sequence[float]
    ) -> tuple[Sequence[Term], Sequence[Term], Sequence[Term]]:
        own = self.near or self.sampled
        return self.within.terms(context, levels) if own else group_terms(context)

    def describe(self) -> Mapping[str, float]:
        if self.parameters is None:
            return {}
        found = {"residual_sd": self.noise}
        for grouping, factor in zip(self.groupings, self._factors, strict=True):
            found |= {name: float(value) for name, value in grouping.describe(self.noise * factor)}
        return {**found, **self.within.describe()}

    def effects(self, known: Residuals) -> pd.DataFrame:
        return effects_table(self._solution(known), known.values, self.noise)

    def _tally(self, known: Residuals, rows: Residuals) -> tuple[Any, ...]:
        return Tally.of(self._solution(known).design, rows)

    def _for_all(self, known: Residuals, tally: tuple[Any, ...]) -> tuple["Groups", Residuals]:
        sums, whole = Tally(*tally), attrs.evolve(self, unit_weight=1.0)
        known = attrs.evolve(known, weights=sums.raked(self._solution(known).design, known))
        values = sums.matched(whole._solution(known), known)
        return whole, attrs.evolve(known, values=values, draws=values[None])

    @property
    def _factors(self) -> list[FloatArray]:
        if self.parameters is None:
            raise ModelError("Groups must learn from some rows before they can condition on them.")
        return factors_of(self.groupings, self.parameters)

    def _variance(self, rows: Predictors) -> FloatArray:
        """Of rows with no neighbours."""
        variance = np.ones(rows.size)
        for grouping, factor in zip(self.groupings, self._factors, strict=True):
            variance += np.sum((grouping.loadings(rows) @ factor) ** 2, axis=1)
        return variance

    def _loadings(
        self, solution: Solution, rows: Predictors, law: Conditional
    ) -> tuple[sparse.csr_array, list[FloatArray]]:
        """How the rows' innovations load on the known groups' ``v``, and on new groups'."""
        design, fresh = solution.design.at(rows)
        loadings = sparse.csr_array(design @ solution.scaling - law.weights @ solution.raw)
        return loadings, [part @ factor for part, factor in zip(fresh, self._factors, strict=True)]

    def _near(self, rows: Predictors) -> Predictors:
        return only(rows, self.near)

    def _known_within(self, known: Residuals) -> Residuals:
        """One object for as long as ``known`` lives, on which ``within`` can keep its search."""
        with _lock:
            if known not in _narrowed or _narrowed[known].predictors.names != self.near:
                _narrowed[known] = attrs.evolve(known, predictors=self._near(known.predictors))
            return _narrowed[known]  # type: ignore[no-any-return]

    def _law_within(
        self, known: Residuals, rows: Predictors, before: np.ndarray, without: np.ndarray
    ) -> Conditional:
        return self.within.condition(self._known_within(known), self._near(rows), before, without)

    def _equations(self, known: Residuals) -> Equations:
        size = known.values.size
        law = self._law_within(known, known.predictors, np.arange(size), np.full(size, -1))
        unit = self.unit_weight or known.weights.mean()
        precisions = sparse.diags_array(np.sqrt(known.weights / unit) / law.spread)
        whitener = sparse.csr_array(precisions @ (sparse.eye_array(size) - law.weights))
        return Equations(Design(self.groupings, known.predictors), whitener)

    def _solution(self, known: Residuals) -> Solution:
        """It does not depend on the residuals, so it is kept while the rows stay the same."""
        with _lock:
            if not (self in _solutions and _same_rows(_solutions[self][0], known)):
                factors = self._factors
                _keep(self, known, Solution(self._equations(known), factors))
            return _solutions[self][1]  # type: ignore[no-any-return]


_solutions: Any = weakref.WeakKeyDictionary()
_narrowed: Any = weakref.WeakKeyDictionary()
_lock = threading.RLock()


def _keep(groups: Groups, known: Residuals, solution: Solution) -> Groups:
    with _lock:
        _solutions[groups] = (known, solution)
    return groups


def _same_rows(first: Residuals, second: Residuals) -> bool:
    def arrays(known: Residuals) -> list[np.ndarray]:
        return [known.weights, *known.predictors.numeric.values(), *known.predictors.codes.values()]

    return first is second or all(map(np.array_equal, arrays(first), arrays(second)))
