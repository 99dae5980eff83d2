"""What Laplace's method finds."""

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
