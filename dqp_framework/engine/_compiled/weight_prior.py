"""The Gaussian prior of the weights, given hyperparameters ``θ`` that are standard normal."""

import math
from typing import NamedTuple

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework.engine._compiled.linalg import dot
from dqp_framework.engine._compiler.jit import inline, inner

AMPLITUDE_LIMIT = 6.0
NODE_LIMIT = 2.5

_FIELDS = "start width copies first_theta thetas axes nodes first_node first_entry"
TERM = np.dtype([(name, np.int64) for name in _FIELDS.split()], align=True)


class WeightPrior(NamedTuple):
    """The prior of the weights, as arrays.

    Each copy of a term's weights has precision ``P[node(θ)] / amplitude(θ)²``. The term's first
    ``axes`` hyperparameters choose the node, and one more, if it has it, sets the amplitude.
    Without axes, ``P`` is the identity.
    """

    terms: np.ndarray
    """A record for each term. Its weights begin at ``start``, in ``copies`` runs of ``width``. Its
    hyperparameters begin at ``first_theta``, and there are ``thetas`` of them."""
    log_amplitudes: FloatArray
    """By term, on an even grid over ``±AMPLITUDE_LIMIT``."""
    precisions: FloatArray
    """Every node's ``P``, flat and end to end."""
    log_determinants: FloatArray
    """Of every node's ``P``."""


@inline
def term_state(prior: WeightPrior, theta: FloatArray, term: int) -> tuple[float, int, float]:
    """A term's ``1 / amplitude²``, the place of its ``P`` (or -1), and one copy's ``log det``.

    Two values of ``theta`` that give equal results give the term the same prior.
    """
    row, table = prior.terms[term], prior.log_amplitudes[term]
    log_amplitude = table[0]
    if row.thetas > row.axes:
        position = (theta[row.first_theta + row.axes] / AMPLITUDE_LIMIT + 1.0) * 0.5
        position = min(max(position, 0.0), 1.0) * (table.size - 1)
        cell = min(int(position), table.size - 2)
        log_amplitude = table[cell] + (position - cell) * (table[cell + 1] - table[cell])
    entry, log_determinant = -1, -2.0 * row.width * log_amplitude
    if row.axes > 0:
        node = 0
        for axis in range(row.axes):
            position = (theta[row.first_theta + axis] / NODE_LIMIT + 1.0) * 0.5
            node = node * row.nodes + int(min(max(position, 0.0), 1.0) * (row.nodes - 1) + 0.5)
        entry = row.first_entry + node * row.width**2
        log_determinant += prior.log_determinants[row.first_node + node]
    return math.exp(-2.0 * log_amplitude), entry, log_determinant


@inner
def prior_product(
    prior: WeightPrior, theta: FloatArray, term: int, left: FloatArray, right: FloatArray
) -> float:
    """``leftᵀ precision right`` for one copy of a term, whose weights both vectors begin with."""
    width = prior.terms[term].width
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
    own = theta[row.first_theta :]
    total = row.copies * term_state(prior, theta, term)[2] - dot(own, own, row.thetas)
    for copy in range(row.copies):
        block = weights[row.start + copy * row.width :]
        total -= prior_product(prior, theta, term, block, block)
    return 0.5 * total


@inner
def add_precision(
    prior: WeightPrior, theta: FloatArray, term: int, copies: int, matrix: FloatArray, at: int
) -> None:
    """Add a term's precision to a lower triangle, ``copies`` times down from row ``at``."""
    width = prior.terms[term].width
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
