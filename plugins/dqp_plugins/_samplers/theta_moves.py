"""Moves of the hyperparameters.

Weights and hyperparameters lie on a curved ridge, along which neither can move far alone. So
``θ`` is proposed from its marginal under the quadratic approximation of the log likelihood, the
weights keep their standardised place in their approximate conditional, and the true likelihood
accepts or rejects both. Holding the standardised place follows Murray and Adams (2010), "Slice
sampling covariance hyperparameters of latent Gaussian models". Judging a whole walk at once is the
surrogate transition method of Liu (2001), "Monte Carlo Strategies in Scientific Computing".

An approximation fitted while a term was off may promise much more from switching it on than the
likelihood gives, and every such proposal then fails. So some proposals temper the marginal.
"""

import math

import numpy as np

from dqp_framework import FloatArray
from dqp_framework.engine.loops import (
    Posterior,
    WeightPrior,
    Workspace,
    add_precision,
    add_scaled,
    assign,
    dot,
    inner,
    log_likelihood,
    term_log_prior,
    term_state,
)
from dqp_plugins._samplers.records import Quadratic, Scratch
from dqp_plugins._triangular import cholesky, solve_lower, solve_upper, times_upper

_TEMPERED = 0.3
_PINNED = 0.01


@inner
def quadratic_value(quadratic: Quadratic, weights: FloatArray) -> float:
    """The quadratic approximation at some weights."""
    total, size = 0.0, quadratic.linear_term.size
    for i in range(size):
        half_row = (
            dot(quadratic.curvature[i], weights, i) + 0.5 * quadratic.curvature[i, i] * weights[i]
        )
        total += weights[i] * (quadratic.linear_term[i] - half_row)
    return total


@inner
def factor_joint(
    posterior: Posterior, quadratic: Quadratic, theta: FloatArray, out: FloatArray
) -> float:
    """Write the Cholesky factor of ``H + P(θ)`` to ``out``; NaN if there is none."""
    prior, shapes, size = posterior.prior, posterior.linear.shapes, quadratic.linear_term.size
    for i in range(size):
        assign(out[i], quadratic.curvature[i], i + 1)
        out[i, i] += 1.0 if i < shapes else 0.0
    for term in range(prior.terms.shape[0]):
        row = prior.terms[term]
        if row.start < size:
            add_precision(prior, theta, term, row.copies, out, row.start)
    return cholesky(out, size, size)


@inner
def propose_theta(theta: FloatArray, index: int, rng: np.random.Generator) -> None:
    """Move one hyperparameter, by a short or a long step that leaves its prior unchanged.

    This is the preconditioned Crank-Nicolson proposal of Cotter, Roberts, Stuart and White (2013),
    "MCMC methods for functions: modifying old algorithms to make them faster".
    """
    choice = rng.random()
    fresh = 0.12 if choice < 0.3 else (0.45 if choice < 0.7 else 1.0)
    theta[index] = math.sqrt(1.0 - fresh * fresh) * theta[index] + fresh * rng.standard_normal()


@inner
def _is_pinned(prior: WeightPrior, quadratic: Quadratic, theta: FloatArray, term: int) -> bool:
    """Whether a term's prior holds its weights so tightly that the data cannot move them."""
    row, information = prior.terms[term], 0.0
    for i in range(row.start, row.start + row.width * row.copies):
        information += quadratic.curvature[i, i]
    return information < _PINNED * term_state(prior, theta, term)[0]


@inner
def _clear_row(triangle: FloatArray, i: int) -> None:
    for j in range(i + 1):
        triangle[i, j] = 0.0


@inner
def _eliminate(posterior: Posterior, quadratic: Quadratic, scratch: Scratch, term: int) -> int:
    """Integrate out the terms confounded with this one, with the other trial weights held.

    Confounded terms that are off are held too. That choice reads only their own ``θ``, which
    stays fixed during this term's move, so the move is still reversible.

    Returns their count ``c``. The first ``c`` rows of ``group`` then hold their factor, and the
    next the term's regression on them and its remaining curvature. ``linear_term`` is set to
    match.
    """
    members, group, linear_term = scratch.members, scratch.group, scratch.linear_term
    prior, weights, theta = posterior.prior, scratch.trial, scratch.trial_theta
    count = others = posterior.linear.shapes
    for i in range(count):
        members[i] = i
        _clear_row(group, i)
        group[i, i] = 1.0
    for listed in quadratic.confounded[term]:
        if listed >= 0 and _is_pinned(prior, quadratic, theta, listed):
            continue
        others, source = count, (term if listed < 0 else listed)
        for i in range(prior.terms[source].width * prior.terms[source].copies):
            members[count] = prior.terms[source].start + i
            _clear_row(group, count)
            count += 1
        if listed < 0:
            break
        add_precision(prior, theta, listed, prior.terms[listed].copies, group, others)
    held = scratch.held
    assign(held, weights, weights.size)
    for i in range(count):
        held[members[i]] = 0.0
    for i in range(count):
        row = quadratic.curvature[members[i]]
        linear_term[i] = quadratic.linear_term[members[i]] - dot(row, held, row.size)
        for j in range(i + 1):
            group[i, j] += row[members[j]]
    cholesky(group, count, others)
    solve_lower(group, linear_term, others)
    for i in range(others, count):
        linear_term[i] -= dot(group[i], linear_term, others)
        for j in range(others, i + 1):
            group[i, j] -= dot(group[i], group[j], others)
    return others


@inner
def _marginal(
    prior: WeightPrior, scratch: Scratch, theta: FloatArray, term: int, others: int
) -> float:
    """The approximate log marginal. Leaves ``L`` in ``term_factor``, ``L⁻¹b`` in ``solved``."""
    copies, solved = prior.terms[term].copies, scratch.solved
    size = copies * prior.terms[term].width
    for i in range(size):
        assign(scratch.term_factor[i], scratch.group[others + i, others:], i + 1)
        solved[i] = scratch.linear_term[others + i]
    add_precision(prior, theta, term, copies, scratch.term_factor, 0)
    log_determinant = cholesky(scratch.term_factor, size, size)
    solve_lower(scratch.term_factor, solved, size)
    fit = dot(solved, solved, size) + copies * term_state(prior, theta, term)[2]
    return 0.5 * fit - log_determinant


@inner
def _propose_jointly(
    prior: WeightPrior, scratch: Scratch, term: int, others: int, rng: np.random.Generator
) -> float:
    """Move a term's trial ``θ`` by a reversible walk on the marginal, and the trial weights too.

    Returns the part of the marginal's log ratio that is yet to be judged, or -∞ if nothing moved.
    """
    weights, theta = scratch.trial, scratch.trial_theta
    row, white, solved = prior.terms[term], scratch.place, scratch.solved
    size, own = row.width * row.copies, weights[row.start :]
    height, moved, current = _marginal(prior, scratch, theta, term, others), False, True
    assign(white, own, size)
    times_upper(scratch.term_factor, white, size)
    add_scaled(white, -1.0, solved, size)
    trust, start = (0.1 * 6.0 ** rng.random() if rng.random() < _TEMPERED else 1.0), height
    for _ in range((3 if size > 32 else 5) * row.thetas):
        index = row.first_theta + int(rng.random() * row.thetas)
        before, state = theta[index], term_state(prior, theta, term)
        propose_theta(theta, index, rng)
        threshold = math.log(rng.random())
        if term_state(prior, theta, term) == state:  # on the same node, or still off
            moved = True
            continue
        trial = _marginal(prior, scratch, theta, term, others)
        current = threshold < trust * (trial - height)
        if current:
            height, moved = trial, True
        else:
            theta[index] = before
    if not moved:
        return -math.inf
    if not current:
        _marginal(prior, scratch, theta, term, others)
    add_scaled(white, 1.0, solved, size)
    solve_upper(scratch.term_factor, white, size)
    for i in range(others):
        solved[i] = 0.0
    for i in range(size):
        add_scaled(solved, own[i] - white[i], scratch.group[others + i], others)
        own[i] = white[i]
    solve_upper(scratch.group, solved, others)
    for i in range(others):
        weights[scratch.members[i]] += solved[i]
    return (1.0 - trust) * (height - start)


@inner
def move_centred(
    prior: WeightPrior, weights: FloatArray, theta: FloatArray, term: int, rng: np.random.Generator
) -> None:
    """Random-walk Metropolis on a term's ``θ`` with the weights held, which needs no likelihood."""
    row = prior.terms[term]
    for index in range(row.first_theta, row.first_theta + row.thetas):
        before, height = theta[index], term_log_prior(prior, theta, term, weights)
        theta[index] += rng.standard_normal() * 10.0 ** (-1.5 * rng.random())
        if not math.log(rng.random()) < term_log_prior(prior, theta, term, weights) - height:
            theta[index] = before


@inner
def _propose_rescaled(
    prior: WeightPrior, weights: FloatArray, theta: FloatArray, term: int, rng: np.random.Generator
) -> bool:
    """Move a term's amplitude, and scale its weights by the same factor."""
    row = prior.terms[term]
    if row.thetas == row.axes:
        return False
    strength = term_state(prior, theta, term)[0]
    propose_theta(theta, row.first_theta + row.axes, rng)
    factor = math.sqrt(strength / term_state(prior, theta, term)[0])
    for i in range(row.start, row.start + row.width * row.copies):
        weights[i] *= factor
    return True


@inner
def move_thetas(
    posterior: Posterior,
    quadratic: Quadratic,
    work: Workspace,
    scratch: Scratch,
    weights: FloatArray,
    theta: FloatArray,
    value: float,
    rng: np.random.Generator,
) -> float:
    """Update the terms' hyperparameters; take and return the log likelihood.

    The workspace is left at the last proposal, which may have been rejected.
    """
    prior, trial, trial_theta = posterior.prior, scratch.trial, scratch.trial_theta
    guess = quadratic_value(quadratic, weights)
    for term in range(prior.terms.shape[0]):
        if prior.terms[term].thetas == 0:
            continue
        covered = prior.terms[term].start < quadratic.linear_term.size
        if covered and prior.terms[term].copies > 1 and rng.random() < 0.5:
            continue  # the latents' moves cost the most, and the quantiles depend on them least
        if not covered:
            move_centred(prior, weights, theta, term, rng)
        before = term_state(prior, theta, term)
        assign(trial, weights, weights.size)
        assign(trial_theta, theta, theta.size)
        if covered:
            others = _eliminate(posterior, quadratic, scratch, term)
            gain = _propose_jointly(prior, scratch, term, others, rng)
        else:
            gain = 0.0 if _propose_rescaled(prior, trial, trial_theta, term, rng) else -math.inf
        if gain > -math.inf and term_state(prior, trial_theta, term) == before:
            # As when a term stays off: the weights have not moved, so the likelihood has no say.
            assign(theta, trial_theta, theta.size)
        elif gain > -math.inf:
            trial_value = log_likelihood(posterior, work, trial, trial[:0])
            trial_guess = quadratic_value(quadratic, trial)
            if math.log(rng.random()) < gain + (trial_value - trial_guess) - (value - guess):
                assign(weights, trial, weights.size)
                assign(theta, trial_theta, theta.size)
                value, guess = trial_value, trial_guess
    return value
