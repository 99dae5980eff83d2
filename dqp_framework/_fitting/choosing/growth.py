"""More functions for the bases that a first fit finds too coarse."""

import math
from collections.abc import Mapping

import attrs
import numpy as np
from scipy import linalg

from dqp_framework._arrays import FloatArray
from dqp_framework._deadline import clock, out_of_time
from dqp_framework._fitting import policy
from dqp_framework._fitting.choosing.residuals import neighbours_agree
from dqp_framework._interfaces.context import Context
from dqp_framework._interfaces.term import Term
from dqp_framework.engine import Target, approximate
from dqp_framework.engine._laplace.search import Start
from dqp_framework.engine._model.bound import BoundModel
from dqp_framework.engine._model.factors import factorize, inverse_from
from dqp_framework.engine._model.slots import Slot


def refined(target: Target, context: Context, clustered: bool) -> Target:
    """The target with a finer form of each such basis, or the same one if there is none.

    Near rows agree for another reason if they are ``clustered``, so that is then no sign.
    """
    slots = [slot for slot in target.bound.slots if slot.role in ("trend", "scale")]
    growing = [slot for slot in slots if slot.term.basis.truncated]
    if not growing or target.size > policy.MOST_TRIED_WEIGHTS:
        return target
    began = clock()
    found, finer, afresh = approximate(target), {}, False
    precision = found.curvature + target.prior.precision(found.theta)
    root = linalg.solve_triangular(factorize(precision), np.eye(target.size), lower=True).T
    for slot in growing:
        mean, own = (target.prior.innovations(slot, found.theta, w) for w in (found.weights, root))
        basis, unseen = (
            slot.term.basis,
            not clustered and neighbours_agree(target, slot, found.weights),
        )
        if not (unseen or basis.too_coarse(mean, np.linalg.norm(own, axis=1))):
            continue
        if (grown := basis.finer(context)) is not basis:
            finer[slot] = attrs.evolve(slot.term, basis=grown)
            # The scale and the pyramids have taken on what the trend missed, and would keep it.
            afresh |= unseen
    if not finer or out_of_time("the growth of the bases", 2 * (clock() - began)):
        return target
    fine = _with_terms(target, finer)
    approximate(fine, None if afresh else (_carried_over(target, found.weights, fine), found.theta))
    return fine


def for_more_rows(target: Target, context: Context, times: float) -> tuple[BoundModel, Start]:
    """The model with the bases that so many times the rows can pin down, and its mode in those.

    What a basis misses of a smooth curve shows in none of its weights, and no number of rows makes
    it smaller. So each that is in use is built again for the hyperparameters that were found, and
    grows with the rows, unless it is evaluated row by row.
    """
    found, finer, size = approximate(target), {}, target.size
    covariance = inverse_from(factorize(found.curvature + target.prior.precision(found.theta)))
    freedom = np.sum(covariance * found.curvature, axis=1)
    most = 2 ** min(int(math.log(times, policy.ROWS_A_DOUBLING)), policy.DOUBLINGS)
    for slot, design in zip(target.bound.slots, target.additive.designs, strict=True):
        in_use = (
            slot.role in ("trend", "scale") and freedom[slot.weights].sum() > policy.FREEDOM_IN_USE
        )
        cheap = len(design.values) < policy.FEW_NODES * target.predictors.size
        if in_use and cheap and times >= policy.REBUILT_FROM:
            growth = int(np.clip(1 + (policy.MOST_TRIED_WEIGHTS - size) // slot.width, 1, most))
            deviates = slot.grid[slot.node(found.theta)].tolist()
            if (
                basis := slot.term.basis._rebuilt(context, deviates, growth)
            ) is not slot.term.basis:
                finer[slot], size = (
                    attrs.evolve(slot.term, basis=basis),
                    size + basis.size - slot.width,
                )
    fine = _with_terms(target, finer)
    weights = _carried_over(target, found.weights, fine) if finer else found.weights
    return fine.bound, (weights, found.theta)


def _with_terms(target: Target, finer: Mapping[Slot, Term]) -> Target:
    terms = {
        f"{role}_terms": tuple(finer.get(s, s.term) for s in target.bound.slots if s.role == role)
        for role in ("trend", "scale")
    }
    return target.with_model(**terms)


def _carried_over(coarse: Target, weights: FloatArray, fine: Target) -> FloatArray:
    """Weights for finer bases that give the same curves."""
    some, out = slice(0, None, coarse.predictors.size // 4000 + 1), np.zeros(fine.size)
    out[: len(fine.bound.shapes)] = weights[: len(fine.bound.shapes)]
    designs = (target.additive.take(some).designs for target in (coarse, fine))
    for old, new, before, after in zip(coarse.bound.slots, fine.bound.slots, *designs, strict=True):
        if new.term is old.term:
            out[new.weights] = weights[old.weights]
        else:
            curve, matrix = (
                before.to_rows(before.values @ weights[old.weights]),
                after.to_rows(after.values),
            )
            out[new.weights] = np.linalg.solve(
                matrix.T @ matrix + 1e-3 * np.eye(new.width), matrix.T @ curve
            )
    return out
