"""What Laplace's method finds, and what it is corrected to."""

from typing import NamedTuple

from dqp_framework._arrays import FloatArray


class Approximation(NamedTuple):
    """The weights' mode at the best hyperparameters, and the quadratic approximation there."""

    weights: FloatArray
    theta: FloatArray
    curvature: FloatArray
    """The matrix ``H`` of the approximation ``bᵀw - wᵀHw / 2`` of the log likelihood."""
    pull: FloatArray
    """Its linear term ``b``."""
    log_evidence: float
    """The approximate log density of the data at ``theta``, with the weights integrated out."""
    settled: bool
    """Whether the search ended because nothing more was to be gained."""


class Mixture(NamedTuple):
    """Equally likely Gaussians: the posterior under one quadratic, at several hyperparameters."""

    curvature: FloatArray
    linear_term: FloatArray
    thetas: FloatArray
    means: FloatArray
    factors: list[FloatArray]
    """The Cholesky factor of each component's precision."""
    doubts: str = ""
    """Why it is no good likeness of the posterior, if it is not."""
    rough: bool = False
    """Whether the exact chains that checked it needed very short steps."""
