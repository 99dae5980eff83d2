"""Laplace's approximation with its hyperparameters' spread, corrected and judged by short runs."""

import functools

import numpy as np
from scipy import linalg

from dqp_framework._arrays import FloatArray
from dqp_framework._deadline import clock, out_of_time
from dqp_framework.engine._laplace.information import agreement, information, informative_rows
from dqp_framework.engine._laplace.marginal import best_theta, theta_draws
from dqp_framework.engine._laplace.search import approximate
from dqp_framework.engine._laplace.short_run import MOST_STEPS, ShortRun, short_run
from dqp_framework.engine._laplace.verdict import Verdict
from dqp_framework.engine._model.approximation import Mixture
from dqp_framework.engine._model.factors import factorize
from dqp_framework.engine._model.target import Target

_MOST_COMPONENTS, _FACTOR_ENTRIES = 16, 20_000_000
# The work of one pass over the rows at which a first run has four chains, and limits on those.
_STEP_WORK, _CHAINS = 250_000, (4, 32)
# The fewest rows in a first run on large data and in any other, and their least share of all. Each
# row that stands for many magnifies its kinks, so too few would make the posterior look rough.
_GLANCED_ROWS, _JUDGED_ROWS = (20_000, 0.08), (100_000, 0.2)
# Errors below these shares of their limits are left as they are, at first and after each refit.
_LEFT_ALONE = (0.5, 0.6, 0.8, np.inf)


def corrected(target: Target, *, unless_rough: bool = False) -> Mixture:
    """The best of a few approximations, each refitted to an exact run from the one before.

    A target remembers it. With ``unless_rough``, the work ends as soon as it is found to be rough.
    """
    return target._mixture or _Correction(target).finish(unless_rough)


def take_as_it_is(target: Target, doubts: str) -> None:
    """Give a target the plain approximation, for rows that no exact run can be made on."""
    weights, theta, curvature, *_ = approximate(target)
    linear_term = (curvature + target.prior.precision(theta)) @ weights
    mixture = _Correction(target)._mixture(curvature, linear_term, _FACTOR_ENTRIES // 4)
    target._mixture = mixture._replace(doubts=doubts)


class _Correction:
    """The rounds of judging and refitting, with what each hands to the next."""

    def __init__(self, target: Target) -> None:
        self.target, self.rng = target, np.random.default_rng(0)
        self.theta, self.stretch, self.steps, self.rough = approximate(target).theta, 1.0, 2, False

    @property
    def passes(self) -> float:
        """How many passes over the rows make ``_STEP_WORK``."""
        bound = self.target.bound
        row = bound.latents + 6 + 6 * (2 + len(bound.shapes)) * bool(bound.direct)
        return _STEP_WORK / (self.target.predictors.size * row)

    @property
    def _is_large(self) -> bool:
        return self.passes < 0.5

    def finish(self, unless_rough: bool) -> Mixture:
        target, (weights, theta, curvature, *_, settled) = self.target, approximate(self.target)
        linear_term = (curvature + target.prior.precision(theta)) @ weights
        with np.errstate(all="ignore"):  # trial steps may overflow; they are then rejected
            if not target.size or out_of_time("the check of the approximation"):
                return self._about_the_mode(bool(target.size) * "there was no time to check it")
            mixture = self._best(self._mixture(curvature, linear_term), unless_rough)
        unsettled = (not settled) * "the search for its mode did not settle"
        mixture = mixture._replace(rough=self.rough, doubts=unsettled or mixture.doubts)
        target._mixture = None if unless_rough and self.rough else mixture
        return mixture

    def _best(self, mixture: Mixture, unless_rough: bool) -> Mixture:
        tried: list[tuple[float, Mixture]] = []
        for refits, enough in enumerate(_LEFT_ALONE):
            began = clock()
            run, verdict = self._judge(mixture, glance=not refits)
            if verdict.excess >= 1 and not self._is_plausible(run.twins[:4]):
                if not tried:
                    return self._about_the_mode("its draws fit the data far worse than its mode")
                break
            tried.append((verdict.excess, mixture := mixture._replace(doubts=verdict.doubts())))
            if verdict.excess <= max(enough, 0.9 * self._is_large) or (unless_rough and self.rough):
                break
            if out_of_time("the correction of the approximation", 3 * (clock() - began)):
                return mixture
            # The first run moves the mean, and what that does to the widths is not yet known.
            too_wide = np.nan_to_num(verdict.widths.mean()) if refits else 0.0
            self.stretch *= np.exp(2 * np.clip(too_wide, -0.3, 0.3))
            mixture = self._refitted(mixture, run)
        best = min(tried, key=lambda pair: pair[0])[1]
        if best is mixture or (unless_rough and self.rough):
            return best
        if mixture is tried[-1][1] and not mixture.doubts:
            return mixture
        # The least of several noisy figures flatters, so that one is judged afresh.
        return best._replace(doubts=best.doubts or self._judge(best, glance=False)[1].doubts())

    def _is_plausible(self, draws: FloatArray) -> bool:
        """Whether their likelihood is anywhere near the mode's, as the posterior's would be."""
        least = self._at_the_mode - 3 * self.target.size - 30
        return all(self.target.log_likelihood(draw) > least for draw in draws)

    @functools.cached_property
    def _at_the_mode(self) -> float:
        return self.target.log_likelihood(approximate(self.target).weights)

    def _about_the_mode(self, doubts: str) -> Mixture:
        """The last resort: one Gaussian, narrowed until its draws are plausible."""
        weights, theta, curvature, linear_term, *_ = approximate(self.target)
        factor = factorize(curvature + self.target.prior.precision(theta))
        step = linalg.solve_triangular(factor.T, self.rng.normal(size=weights.size))
        for _ in range(30):
            if self._is_plausible(np.array([weights + step, weights - step])):
                break
            factor, step = 2 * factor, step / 2
        return Mixture(curvature, linear_term, theta[None], weights[None], [factor], doubts)

    def _judge(self, mixture: Mixture, glance: bool) -> tuple[ShortRun, Verdict]:
        """On large data a glance is mostly enough, and all that can be afforded."""
        target = self.target
        chains = 2 * int(np.clip(4 * np.sqrt(self.passes) * (2 - glance), *_CHAINS) / 2)
        quick = glance and self._is_large
        least, share = _GLANCED_ROWS if quick else _JUDGED_ROWS
        some = _thinned(target, mixture, max(least, int(share * target.predictors.size)))
        turns, steps = (1, MOST_STEPS // 2) if quick else (3, self.steps)
        run = short_run(*some, chains, turns, steps, self.rng)
        self.steps, self.rough = max(run.steps // 2, 2), self.rough or run.steps >= MOST_STEPS
        return run, Verdict.of(target, run)

    def _refitted(self, mixture: Mixture, run: ShortRun) -> Mixture:
        prior, draws = self.target.prior, run.exact
        curvature = information(self.target, draws[-max(run.components.size // 4, 2) :])
        curvature *= self.stretch * agreement(curvature, draws, run.gradients)
        linear_term = _linear_term(mixture, run, curvature)
        self.theta = best_theta(prior, list(prior.bound.slots), self.theta, curvature, linear_term)
        return self._mixture(curvature, linear_term)

    def _mixture(
        self, curvature: FloatArray, linear_term: FloatArray, entries: int = _FACTOR_ENTRIES
    ) -> Mixture:
        target = self.target
        count = int(np.clip(entries // target.size**2, 1, _MOST_COMPONENTS))
        thetas = theta_draws(target.prior, self.theta, curvature, linear_term, count, self.rng)
        # Solved for as steps from the mode, which a jitter in a factor then hardly moves.
        mode, factors, means = approximate(target).weights, [], []
        for theta in thetas:
            precision = curvature + target.prior.precision(theta)
            factors.append(factorize(precision))
            means.append(
                mode + linalg.cho_solve((factors[-1], True), linear_term - precision @ mode)
            )
        return Mixture(curvature, linear_term, thetas, np.array(means), factors)


def _thinned(target: Target, mixture: Mixture, most: int) -> tuple[Target, Mixture]:
    """Some rows that stand for all, and the quadratic less what they miss of the gradient."""
    if target.predictors.size <= most:
        return target, mixture
    some, centre = informative_rows(target, most), mixture.means.mean(axis=0)
    whole, part = (rows.log_likelihood_and_gradient(centre)[1] for rows in (target, some))
    return some, mixture._replace(linear_term=mixture.linear_term - whole + part)


def _linear_term(old: Mixture, run: ShortRun, curvature: FloatArray) -> FloatArray:
    """That which, with a new curvature, moves the mean as far as the exact chains moved.

    Their gradients would say the same, but one draw beside a steep wall could throw those far off.
    """
    moves = (run.exact - run.twins).reshape(-1, run.components.size, len(curvature)).mean(axis=0)
    change = curvature - old.curvature
    factors = (old.factors[component] for component in run.components)
    pulls = [factor @ (move @ factor) for factor, move in zip(factors, moves, strict=True)]
    centre = old.means.mean(axis=0) + moves.mean(axis=0)
    return old.linear_term + change @ centre + np.mean(pulls, axis=0)  # type: ignore[no-any-return]
