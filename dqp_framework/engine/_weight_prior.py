"""The Gaussian prior of the weights, given hyperparameters ``θ`` that are standard normal."""

import math
from typing import NamedTuple

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework.engine._jit import inline, inner
from dqp_framework.engine._linalg import dot

AMPLITUDE_LIMIT = 6.0
NODE_LIMIT = 2.5

# Columns of WeightPrior.terms.
START, WIDTH, COPIES, FIRST_THETA, THETAS, AXES, NODES, FIRST_NODE, FIRST_ENTRY = range(9)


class WeightPrior(NamedTuple):
    """For each term, the precision ``P[node(θ)] / amplitude(θ)²`` of each copy of its weights.

    A term's ``THETAS`` hyperparameters are ``AXES`` that choose the node, and then, if there is one
    more, that of its amplitude. Without axes, ``P`` is the identity.
    """

    terms: IntArray
    log_amplitudes: FloatArray
    """By term, on an even grid over ``±AMPLITUDE_LIMIT``."""
    precisions: FloatArray
    log_determinants: FloatArray


@inline
def term_state(prior: WeightPrior, theta: FloatArray, term: int) -> tuple[float, int, float]:
    """A term's ``1 / amplitude²``, the place of its ``P`` (or -1), and one copy's ``log det``."""
    row, table = prior.terms[term], prior.log_amplitudes[term]
    log_amplitude = table[0]
    if row[THETAS] > row[AXES]:
        position = (theta[row[FIRST_THETA] + row[AXES]] / AMPLITUDE_LIMIT + 1.0) * 0.5
        position = min(max(position, 0.0), 1.0) * (table.size - 1)
        cell = min(int(position), table.size - 2)
        log_amplitude = table[cell] + (position - cell) * (table[cell + 1] - table[cell])
    entry, log_determinant = -1, -2.0 * row[WIDTH] * log_amplitude
    if row[AXES] > 0:
        node = 0
        for axis in range(row[AXES]):
            position = (theta[row[FIRST_THETA] + axis] / NODE_LIMIT + 1.0) * 0.5
            node = node * row[NODES] + int(min(max(position, 0.0), 1.0) * (row[NODES] - 1) + 0.5)
        entry = row[FIRST_ENTRY] + node * row[WIDTH] ** 2
        log_determinant += prior.log_determinants[row[FIRST_NODE] + node]
    return math.exp(-2.0 * log_amplitude), entry, log_determinant


@inner
def prior_product(
    prior: WeightPrior, theta: FloatArray, term: int, left: FloatArray, right: FloatArray
) -> float:
    """``leftᵀ precision right`` for one copy of a term."""
    width = prior.terms[term, WIDTH]
    strength, entry, _ = term_state(prior, theta, term)
    if entry < 0:
        return strength * dot(left, right, width)
    total = 0.0
    for i in range(width):
        total += left[i] * dot(prior.precisions[entry + i * width :], right, width)
    return strength * total


@inner
def term_log_prior(prior: WeightPrior, theta: FloatArray, term: int, weights: FloatArray) -> float:
    """Log prior of a term's weights and hyperparameters, up to a constant."""
    row = prior.terms[term]
    own = theta[row[FIRST_THETA] :]
    total = row[COPIES] * term_state(prior, theta, term)[2] - dot(own, own, row[THETAS])
    for copy in range(row[COPIES]):
        block = weights[row[START] + copy * row[WIDTH] :]
        total -= prior_product(prior, theta, term, block, block)
    return 0.5 * total


@inner
def add_precision(
    prior: WeightPrior, theta: FloatArray, term: int, copies: int, matrix: FloatArray, at: int
) -> None:
    """Add a term's precision to a lower triangle, ``copies`` times along the diagonal."""
    width = prior.terms[term, WIDTH]
    strength, entry, _ = term_state(prior, theta, term)
    for copy in range(copies):
        corner = at + copy * width
        for i in range(width):
            if entry < 0:
                matrix[corner + i, corner + i] += strength
            else:
                source, into = prior.precisions[entry + i * width :], matrix[corner + i, corner:]
                for j in range(i + 1):
                    into[j] += strength * source[j]
