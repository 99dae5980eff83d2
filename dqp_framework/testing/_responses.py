"""Checks of response maps and their links."""

import numpy as np
from scipy import special

from dqp_framework._arrays import FloatArray
from dqp_framework._data import prepare
from dqp_framework._interfaces.link import Link, link_for
from dqp_framework._interfaces.prior import at_deviates, learned
from dqp_framework._interfaces.response import ResponseMap
from dqp_framework._model import Model
from dqp_framework.engine import approximate
from dqp_framework.testing._trial import require_faithful_tables, trial_model
from dqp_framework.testing._verdicts import checking, fixed_versions, require, require_saving

_LEVELS = special.expit(np.linspace(-9, 9, 181))
_ROWS = 2000


def check_response_map(response: ResponseMap) -> None:
    """Check that the cdf, the quantile function and the density describe one distribution.

    Each field that the map learns is tried at five values, and a fit to responses drawn from the
    map must recover them. A SciPy distribution is checked as the map that a model makes of it.
    """
    if not isinstance(response, ResponseMap | type) and hasattr(response, "cdf"):
        response = Model(response=response).response
    with checking(response, ResponseMap):
        versions = fixed_versions(response)
        for fixed in versions:
            _require_one_distribution(fixed)
        require_saving(response, lambda it: fixed_versions(it)[0].quantile(_LEVELS))
        y = versions[0].quantile(np.arange(1, 100) / 100)
        data = {"x": np.arange(y.size) % 3, "y": y}
        for link in response.links(prepare("y ~ x", data, resolution=0).response):
            require_link(link, y)
        model = trial_model(response=response, trend="fixed", scale="fixed")
        require_faithful_tables(model.bind("y ~ x", data, resolution=0))
        _require_recovery(response)


def _require_recovery(response: ResponseMap) -> None:
    """With the trend and the scale known, each field's estimate must be near its true value."""
    names = [name for name, _ in learned(response)]
    for pattern in ([0.8, -0.6], [-0.8, 0.6]) if names else ():
        truth = np.resize(pattern, len(names))
        # Evenly spaced levels have no sampling error.
        y = at_deviates(response, truth).quantile((np.arange(_ROWS) + 0.5) / _ROWS)
        model = trial_model(response=response, trend="fixed", scale="fixed", process="none")
        target = model.bind("y ~ 1", {"y": y}, resolution=0, link=None)
        found = approximate(target)
        spreads = np.diag(np.linalg.inv(found.curvature + np.eye(len(names)))) ** 0.5
        for name, error in zip(names, np.abs(found.weights - truth) / spreads, strict=True):
            require(error < 2, f"a fit misses the true {name} by {error:.1f} standard deviations.")
        for name, spread in zip(names, spreads, strict=True):
            require(spread < 0.999, f"the distribution does not depend on its field {name}.")


def _require_one_distribution(response: ResponseMap) -> None:
    y, (lower, upper) = np.asarray(response.quantile(_LEVELS)), response.support
    require(
        y.shape == _LEVELS.shape and np.isfinite(y).all() and np.all(np.diff(y) > 0),
        f"the quantiles of {response!r} must be finite and increase with the level.",
    )
    require(
        (y > lower) & (y < upper),
        f"its quantiles run from {y[0]:g} to {y[-1]:g}, outside its support {response.support}.",
    )
    reached = np.asarray(response.cdf(y))
    error = np.abs(reached - _LEVELS) / np.minimum(_LEVELS, 1 - _LEVELS)
    worst = int(np.argmax(error))
    require(
        error < 1e-5,
        f"cdf does not invert quantile: for {response!r}, "
        f"cdf(quantile({_LEVELS[worst]:.6g})) is {reached[worst]:.6g}.",
    )
    # Integrate on the link's scale, where a density has no pole at the edge of its support.
    link, (nodes, weights) = link_for(response.support), np.polynomial.legendre.leggauss(16)
    edges = link.forward(y)
    half = np.diff(edges)[:, None] / 2
    points = link.inverse(edges[:-1, None] + half * (1 + nodes)).ravel()
    heights = np.exp(response.log_density(points) - link.log_slope(points)).reshape(-1, nodes.size)
    ratio = (heights * half) @ weights / np.diff(_LEVELS)
    worst = int(np.argmax(np.abs(ratio - 1)))
    require(
        np.abs(ratio - 1) < 1e-3,
        f"the density is not the derivative of the cdf: for {response!r} near {y[worst]:.4g}, "
        f"exp(log_density) is {ratio[worst]:.4g} times as large.",
    )
    require(
        np.allclose(np.exp(response.log_tails(y)), [_LEVELS, 1 - _LEVELS], rtol=1e-4, atol=0),
        "log_tails must give the logarithms of cdf and of 1 - cdf.",
    )


def require_link(link: Link, y: FloatArray) -> None:
    """At increasing responses, the link must increase, invert, and know its slope."""
    name, values = type(link).__name__, link.forward(y)
    require(np.diff(values) > 0, f"{name}.forward must increase.")
    require(
        np.allclose(link.inverse(values), y, rtol=1e-9, atol=1e-9 * np.ptp(y)),
        f"{name}.inverse does not undo forward.",
    )
    step = 1e-5 * np.minimum(np.diff(y)[:-1], np.diff(y)[1:])
    slopes = (link.forward(y[1:-1] + step) - link.forward(y[1:-1] - step)) / (2 * step)
    require(
        np.abs(np.log(slopes) - link.log_slope(y[1:-1])) < 1e-3,
        f"{name}.log_slope is not the logarithm of the derivative of forward.",
    )
    require_saving(link, lambda it: it.forward(y))
