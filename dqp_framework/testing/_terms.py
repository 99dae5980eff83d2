"""Checks of the components that make terms: trends, scales, latent processes and tilts."""

from typing import Any

import attrs
import numpy as np
from scipy import special, stats

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors, prepare
from dqp_framework._fitting.binding.tilting import shared_terms, varying_families
from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.context import Context
from dqp_framework._interfaces.prior import Prior
from dqp_framework._interfaces.structure import LatentProcess, ScaleModel, TrendModel
from dqp_framework._interfaces.term import Basis, Term
from dqp_framework._interfaces.tilt import Tilt
from dqp_framework.engine import Target
from dqp_framework.testing._simulation import curves_of
from dqp_framework.testing._trial import trial_data, trial_model
from dqp_framework.testing._verdicts import checking, require, require_saving

_DRAWS = 4000
_FALSE_ALARM = 1e-4


def check_trend(trend: TrendModel, formula: str = "y ~ x", data: Any = None) -> None:
    """Check each term's basis and prior, on the data and beyond them.

    A row's value must be finite and may not depend on the other rows. By default the data have
    one predictor ``x``, with repeated values.
    """
    with checking(trend, TrendModel):
        _checked_target(trend, "trend", formula, data)


def check_scale(scale: ScaleModel, formula: str = "y ~ x", data: Any = None) -> None:
    """Check each term of the log scale, as :func:`check_trend` does."""
    with checking(scale, ScaleModel):
        _checked_target(scale, "scale", formula, data)


def check_process(process: LatentProcess, formula: str = "y ~ x", data: Any = None) -> None:
    """Check the terms as :func:`check_trend` does, and that the latents follow the process's cdf.

    The second part is left out for a Gaussian process with an amplitude other than 1, which
    departs from its cdf on purpose.
    """
    with checking(process, LatentProcess):
        z = np.linspace(-5, 5, 101)
        below = np.asarray(process.cdf(z))
        require(np.diff(below) > 0, "its cdf must increase.")
        require(np.abs(below + below[::-1] - 1) < 1e-9, "its cdf must be symmetric about zero.")
        target = _checked_target(process, "latent", formula, data)
        terms = target.bound.latent_terms
        for term in terms:
            offset = term.basis.design(target.predictors).offset
            require(offset is None or not offset.any(), f"term {term.name!r} must have mean zero.")
        unit = terms and all(term.amplitude == 1 for term in terms)
        if unit or not np.allclose(below, special.ndtr(z)):
            _require_marginal_law(process, target)


def check_tilt(tilt: Tilt, formula: str = "y ~ x", data: Any = None) -> None:
    """Check the families' shapes and amplitudes, and each term as :func:`check_trend` does."""
    with checking(tilt, Tilt):
        varying_families(tilt)
        for term in shared_terms(tilt):
            _require_weight_prior(term)
        training = prepare(formula, trial_data() if data is None else data, resolution=0)
        context = Context(training.predictors, training.response.values, training.response.weights)
        for term in (*tilt.terms(context), *tilt.fitted_terms(context)):
            for rows in (context.predictors, _beyond(context.predictors)):
                _require_design(term, rows)
                require(not _by_row(term.basis, rows)[:, -1].any(), f"{term.name!r} has an offset.")
            _require_weight_prior(term)
        require_saving(tilt)


def require_prior(prior: Prior) -> None:
    """A prior must map deviates to finite values, in order."""
    values = np.asarray(prior.from_normal(np.linspace(-6, 6, 121)))
    steps = np.diff(values)
    require(
        values.shape == (121,) and np.isfinite(values).all() and steps.min() * steps.max() >= 0,
        f"from_normal of {prior!r} must be finite and monotone.",
    )
    require_saving(prior, lambda it: it.from_normal(np.linspace(-6, 6, 121)))


def _checked_target(component: Component, role: str, formula: str, data: Any) -> Target:
    model = trial_model(**{"trend": "fixed", component.kind: component})
    target = model.bind(formula, trial_data() if data is None else data, resolution=0)
    bound = target.bound.settle(np.zeros((1, target.thetas)), target.predictors)
    for slot in bound.slots:
        if slot.role == role:
            for rows in (target.predictors, _beyond(target.predictors)):
                _require_design(slot.term, rows)
            _require_weight_prior(slot.term)
    require_saving(component)
    weights = target.prior.draw(1, np.random.default_rng(0))[0][0]
    require(not np.isnan(target.log_likelihood(weights)), "the likelihood is NaN at a prior draw.")
    return target


def _beyond(rows: Predictors) -> Predictors:
    """Rows between the given ones and past the largest, so that positive predictors stay so."""
    moved = {name: x + 1.37 * (x - x.min()) for name, x in rows.numeric.items()}
    return attrs.evolve(rows, numeric=moved)


def _by_row(basis: Basis, rows: Predictors) -> FloatArray:
    """Each row's functions, and then its offset."""
    design = basis.design(rows)
    values = design.to_rows(design.values)
    require(
        values.shape == (rows.size, basis.size),
        f"{type(basis).__name__} has size {basis.size}, but its design at {rows.size} rows has "
        f"shape {values.shape}.",
    )
    return np.column_stack(
        [values, np.zeros(rows.size) if design.offset is None else design.offset]
    )


def _require_design(term: Term, rows: Predictors) -> None:
    values, some = _by_row(term.basis, rows), np.arange(rows.size)[: rows.size // 2 : -2]
    require(np.isfinite(values), f"term {term.name!r} is not finite, on the data or beyond them.")
    require(
        np.allclose(_by_row(term.basis, rows.take(some)), values[some], atol=1e-7),
        f"in term {term.name!r}, a row's value depends on the other rows that are asked for. "
        "Store what the basis needs of the training data in its fields.",
    )
    require_saving(term, lambda it: _by_row(it.basis, rows))


def _require_weight_prior(term: Term) -> None:
    basis, priors = term.basis, term.basis.hyperparameters()
    for prior in (*priors.values(), term.amplitude):
        if isinstance(prior, Prior):
            require_prior(prior)
    for deviate in (-2.5, 0.0, 2.5):
        matrix = np.asarray(basis.covariance([deviate] * len(priors)))
        require(
            matrix.shape == (basis.size, basis.size)
            and np.allclose(matrix, matrix.T, atol=1e-6)
            and np.all(np.linalg.eigvalsh(matrix) > -1e-6),
            f"the covariance of term {term.name!r} must be symmetric and positive definite.",
        )
        require(
            bool(priors) or np.allclose(matrix, np.eye(basis.size)),
            f"term {term.name!r} learns nothing, so its covariance() is ignored. "
            "Fold it into the design.",
        )


def _require_marginal_law(process: LatentProcess, target: Target) -> None:
    weights, theta = target.prior.draw(_DRAWS, np.random.default_rng(0))
    rows = target.predictors.take([0, target.predictors.size // 2, -1])
    chunks = curves_of(target.bound, weights, theta).chunks(rows)
    latents = np.concatenate([chunk.eta[2:] for _, chunk in chunks], axis=2)
    # Folding at zero makes the test sharper against a wrong variance.
    chance = stats.kstest(2 * process.cdf(-np.abs(latents)), "uniform", axis=1).pvalue
    latent, row = np.unravel_index(np.argmin(chance), chance.shape)
    require(
        chance > _FALSE_ALARM / chance.size,
        f"latent {latent} does not follow the process's cdf, so the splits lose their law. Its "
        f"standard deviation at one row is {latents[latent, :, row].std():.3g}.",
    )
