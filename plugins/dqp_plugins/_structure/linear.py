"""Linear terms, with priors in the data's own units or relative to their spread."""

from typing import Any

import numpy as np

from dqp_framework import Context, FloatArray, LinearBasis, ModelError, Term
from dqp_framework.robust import centre_and_spread


def intercept_term(mean: float, spread: float) -> Term:
    """One normal coefficient."""
    return Term(
        "intercept", LinearBasis((), ("Intercept",), np.array([mean]), np.array([[spread]]))
    )


def relative_linear_term(context: Context, mean: float, spread: float) -> Term:
    """The formula's design. Its value at the data's centre is normal with this mean and spread.

    So, about zero, is the change over one standard deviation of each column.
    """
    sample = context.sample
    design, labels = sample.predictors.design()
    has_intercept = context.predictors.intercept
    transform = np.zeros((len(labels), len(labels)))
    for column, values in enumerate(design.T):
        centre, unit = centre_and_spread(values, sample.weights)
        if not has_intercept:
            transform[column, column] = np.hypot(mean, spread) / (np.hypot(centre, unit) or 1.0)
        elif column == 0:
            transform[0, 0] = spread
        elif unit > 0:
            transform[column, column], transform[0, column] = spread / unit, -spread / unit * centre
    means = np.where(np.arange(len(labels)) < has_intercept, mean, 0.0)
    return Term("linear", LinearBasis(context.predictors.names, labels, means, transform))


def given_linear_term(
    context: Context, mean: Any, covariance: Any, centred: bool, owner: str
) -> Term:
    """The formula's design, with a normal prior in the data's units.

    ``covariance`` is a matrix, a vector of variances or one variance. If ``centred``, the prior's
    intercept is the value at the predictors' means.
    """
    design, labels = context.predictors.design()
    size = len(labels)
    try:
        means = np.broadcast_to(np.asarray(0.0 if mean is None else mean, dtype=float), size)
        matrix = np.asarray(covariance, dtype=float)
        matrix = matrix if matrix.ndim == 2 else np.diag(np.broadcast_to(matrix, size))
        factor = np.linalg.cholesky(matrix.reshape(size, size))
        valid = np.isfinite(means).all() and np.allclose(matrix, factor @ factor.T)
    except (ValueError, TypeError):
        valid = False
    if not valid:
        raise ModelError(
            f"{owner} needs a mean and a positive definite covariance for the {size} terms "
            f"{labels}; got mean={mean!r} and covariance={covariance!r}."
        )
    shift: FloatArray = np.eye(size)
    if centred and context.predictors.intercept:
        shift[0, 1:] = -np.average(design[:, 1:], axis=0, weights=context.weights)
    return Term(
        "linear", LinearBasis(context.predictors.names, labels, shift @ means, shift @ factor)
    )
