"""Learning the parameters of the kernels that a user gave, and building their bases there.

A period or a rotation changes a kernel's eigenfunctions, so no one basis serves all its values.
The model is fitted with the kernel held, and each row's working response then stands for its
likelihood in an exact Gaussian process regression.
"""

import itertools
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import linalg

from dqp_framework._arrays import FloatArray
from dqp_framework._bases.estimate import Estimate
from dqp_framework._bases.kernel import KernelBasis
from dqp_framework._data import TrainingData
from dqp_framework._fitting import policy
from dqp_framework._fitting.binding.completion import Completion, held
from dqp_framework._fitting.binding.independent import context_for, independent_target, with_latents
from dqp_framework._interfaces.context import Context
from dqp_framework._interfaces.link import Link
from dqp_framework._interfaces.prior import Prior, learned
from dqp_framework._interfaces.term import Term
from dqp_framework.engine import Target, approximate
from dqp_framework.engine._laplace.kernels import (
    Optimum,
    Regression,
    first_optima,
    optima,
    posterior_draws,
)
from dqp_framework.engine._model.slots import Slot
from dqp_framework.robust import in_bulk

_DRAWS, _DIRECTIONS, _SPECTRUM_SITES = 1000, 4, 1000
# The prior spreads of the log amplitude, and of the log factor on a trend's noise and a scale's.
_AMPLITUDE_SPREAD, _NOISE_SPREADS = 1.5, (1.5, 0.1)


def learn_kernels(model: Completion, training: TrainingData, link: Link) -> dict[str, int]:
    """Give the model a basis for each such kernel, and return the number of functions in each."""
    predictors, response = training.predictors._in_formula(), training.discounted
    context = context_for(model.parts.response, predictors, response, link)
    if not (wanted := model.kernel_terms(context)):
        return {}
    model.bases = {name: held(term, context) for name, term in wanted.items()}
    rows = np.sort(np.random.default_rng(0).permutation(predictors.size)[: policy.KERNEL_ROWS])
    some = response.take(rows)
    own = context_for(model.parts.response, predictors.take(rows), some, link)
    found: dict[str, list[Optimum]] = {}
    for sites, role in itertools.product(policy.KERNEL_SITES, ("trend", "scale")):
        if not any(name.startswith(role) for name in wanted):
            continue
        whole, last = independent_target(model, own, some, link), sites == policy.KERNEL_SITES[-1]
        target = Target(with_latents(whole.bound, ()), whole.predictors, some)
        # A fit under a wrong period would give the scale and the tails what the trend missed.
        working = _plain(target, own) if role == "trend" and not last else _working(target, role)
        weight = working.precisions.sum() * predictors.size / rows.size
        for slot in (s for s in target.bound.slots if s.role == role and s.name in wanted):
            term = wanted[slot.name]
            regression = _regression(target, working, slot, term.basis, sites)
            starts = [np.append(o.at[:-1], 0.0) for o in found.get(slot.name, ())]
            starts = starts or [optimum.at for optimum in first_optima(regression)]
            found[slot.name] = best = optima(regression, starts)
            model.bases[slot.name] = _basis(term, regression, best, weight, context, last)
    return {name: basis.size for name, basis in model.bases.items()}


class _Working(NamedTuple):
    """By row, a value and a precision whose normal law is like its likelihood in one output."""

    values: FloatArray
    precisions: FloatArray
    theta: FloatArray


def _plain(target: Target, context: Context) -> _Working:
    """The responses as they are, but for wild ones, with one spread."""
    bulk = context.values[in_bulk(context.values, context.weights)]
    offset = target.additive.forward(np.zeros((1, target.size)))[0, 0]
    offset -= 0.0 if context.predictors.offset is None else context.predictors.offset
    values = np.clip(context.values, bulk.min(), bulk.max()) - offset
    return _Working(
        values, 4 * context.weights / context.residual_spread**2, np.zeros(target.thetas)
    )


def _working(target: Target, role: str) -> _Working:
    (weights, theta, *_), output = approximate(target), int(role == "scale")
    _, eta, scores = target.evaluate(weights, True)
    curvature = max(target._curvature_in_location_and_scale(weights, 0.1)[output, output], 1e-3)
    precisions = curvature * target.rows.weights * np.exp(-2 * eta[1].clip(-99, 99) * (not output))
    offset = target.additive.forward(np.zeros((1, target.size)))[output, 0]
    return _Working(
        eta[output] - offset + np.nan_to_num(scores[output]) / precisions, precisions, theta
    )


def _regression(target: Target, working: _Working, slot: Slot, basis: Any, most: int) -> Regression:
    """At so many sites in a random order, each with the mean of its rows."""
    (values, precisions, theta), (first, site) = working, target.predictors.sites()
    totals = np.bincount(site, precisions)
    means = np.bincount(site, precisions * values) / totals
    repeats = (float(site.size - first.size), float(precisions @ (values - means[site]) ** 2))
    order = np.random.default_rng(0).permutation(first.size)[:most]
    some, others = target.take(first[order]), [np.empty((order.size, 0))]
    for other, design in zip(target.bound.slots, some.additive.designs, strict=True):
        if other.role == slot.role and other is not slot and other.width:
            factor = target.prior.factor(other, tuple(other.node(theta)))
            others.append(design.to_rows(design.values @ factor) * other.amplitude(theta))
    amplitude = slot.term.amplitude
    free = isinstance(amplitude, Prior)
    typical = amplitude.from_normal(np.array(0.7)) if isinstance(amplitude, Prior) else amplitude
    return Regression(
        basis.kernel,
        some.predictors.select(basis.variables).points(),
        means[order],
        totals[order].astype(float),
        np.hstack(others),
        (float(np.log(typical)), _AMPLITUDE_SPREAD * free),
        _NOISE_SPREADS[slot.outputs[0]],
        # Copies of a row agree for another reason.
        repeats if repeats[1] > 0.01 * repeats[0] else (0.0, 0.0),
    )


def _basis(
    term: Term,
    regression: Regression,
    found: list[Optimum],
    precision: float,
    context: Context,
    last: bool,
) -> KernelBasis:
    """With every function that the rows, of this total precision, can tell from noise."""
    best, some = found[0].at, regression.take(slice(_SPECTRUM_SITES))
    root = np.sqrt(some.precisions * precision / some.precisions.sum()) * np.exp(-best[-1])
    spectrum = np.linalg.eigvalsh(some.process(best) * np.outer(root, root))
    needed = 1.1 * np.sum(spectrum > policy.KEPT_SIGNAL) + 10
    most = min(policy.KERNEL_RANKS[last], policy.KERNEL_ENTRIES // context.predictors.size)
    basis = held(term, context, best[:-2], int(min(needed, most)))
    if not (last and any(learned(regression.kernel))):
        return basis
    return attrs.evolve(basis, estimate=_estimate(regression, found, basis.anchors))


def _estimate(regression: Regression, found: list[Optimum], anchors: FloatArray) -> Estimate:
    draws, best = posterior_draws(regression, found, _DRAWS), found[0].at
    count, covariance = best.size - 2, np.linalg.inv(found[0].information)
    # Steps of one standard deviation in the kernel's parameters, with the other two following.
    steps = linalg.solve_triangular(
        np.linalg.cholesky(covariance[:count, :count]), covariance[:count], lower=True
    )
    if count > _DIRECTIONS:
        steps = linalg.orth(np.random.default_rng(0).normal(size=(count, _DIRECTIONS))).T @ steps
    moved, factors = [best, *(best + steps)], [np.sqrt(count / len(steps))] * len(steps)
    for rival in found[1:2]:
        moved.append(rival.at)
        factors.append((1 + np.exp(found[0].log_mass - rival.log_mass)) ** -0.5)
    # With the other terms held, the process must make up for all of a change by itself.
    explained = regression.others @ (regression.others.T @ regression.solved(best).alpha)
    alone = attrs.evolve(
        regression, values=regression.values - explained, others=regression.others[:, :0]
    )
    coefficients = []
    for k, at in enumerate(moved):
        (kernel, variance), solved = alone.scaled(at), alone.solved(at)
        if solved.height == -np.inf:
            factors[k - 1], (kernel, variance), moved[k] = 0.0, alone.scaled(best), best
        matrix, curve = kernel(anchors), kernel(anchors, alone.points) @ solved.alpha
        matrix[np.diag_indices_from(matrix)] += 1e-7 * np.trace(matrix) / len(matrix)
        coefficients.append(np.linalg.solve(matrix, curve) * variance / np.exp(best[-2]))
    deviates = (np.array(values)[:, :-2] for values in (draws, moved))
    return Estimate(regression.kernel, *deviates, np.array(coefficients), np.array(factors))  # type: ignore[call-arg]
