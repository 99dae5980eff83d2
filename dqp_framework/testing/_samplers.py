"""The check of samplers: their protocol, and then their target."""

import math
from typing import Any

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._counts import as_seed, whole_number
from dqp_framework._errors import ModelError
from dqp_framework._fitting.sampling.chains import working_copy
from dqp_framework._model import Model
from dqp_framework._registry import built_in
from dqp_framework._threads import one_blas_thread
from dqp_framework.engine import Target
from dqp_framework.engine._sampler import Sampler
from dqp_framework.testing._joint import Recording, require_invariance
from dqp_framework.testing._simulation import curves_of, draw_responses, quantiles_at
from dqp_framework.testing._trial import trial_data, trial_model
from dqp_framework.testing._verdicts import checking, require, require_saving

_COMPARED_DRAWS = 1000
_SHIFT, _SPREAD_RATIO = 0.75, 1.5


def check_sampler(
    sampler: Sampler,
    model: Model | None = None,
    formula: str = "y ~ x",
    data: Any = None,
    *,
    resolution: float = 0.0,
    limits: tuple[float, float] = (-math.inf, math.inf),
    restarts: int = 300,
    steps: int = 20,
    warmup: int = 40,
    seed: int | np.random.Generator | None = 0,
) -> None:
    """Check that a sampler draws from the posterior.

    An exact sampler gets a joint test after Geweke (2004). Each restart draws parameters from the
    prior and responses given them, which makes those parameters an exact posterior draw. A chain
    is tuned on the responses, put at the parameters, and advanced. It must move, and no statistic
    may drift. A correct sampler fails about once in 10,000 seeds.

    A sampler with ``exact = False`` is compared with ``slice`` on one simulated data set. Its
    quantiles' means must lie within 0.75 posterior standard deviations, and their standard
    deviations within a factor of 1.5.

    Args:
        sampler: The sampler. Beside the position, its state may hold only tuning.
        model: The model to try it on; by default a small one with the smooth fill. For an
            approximate sampler its splits are tight, so that its posterior is nearly Gaussian.
        formula: The model's formula.
        data: The predictors, and a response for priors that take their units from one. By default
            12 rows, or 600 for an approximate sampler. Fewer rows make a wrong prior plainer.
        resolution: Round the simulated responses to this step.
        limits: Censor the simulated responses that fall outside these.
        restarts: The number of simulated data sets. Four times as many find half the error.
        steps: Steps from the exact draw. A slow sampler needs more to show its target.
        warmup: Steps for which each chain may tune itself.
        seed: Seeds the whole check.
    """
    restarts, steps = whole_number("restarts", restarts, 30), whole_number("steps", steps, 1)
    warmup, rng = whole_number("warmup", warmup, 0), np.random.default_rng(as_seed(seed))
    if not (0 <= resolution < math.inf and limits[0] < limits[1]):
        raise ModelError(
            f"resolution must be 0 or more and limits must increase, got {resolution} and {limits}."
        )
    recording = Recording(resolution, *limits)
    with checking(sampler, Sampler), one_blas_thread:
        require_saving(sampler)
        if data is None:
            data = trial_data(3, 4 if sampler.exact else 200)
        if model is None:
            model = (
                trial_model()
                if sampler.exact
                else trial_model(split=built_in("split", "beta", 200.0))
            )
        model = attrs.evolve(model, sampler=sampler)
        target = model.bind(formula, data, resolution=0)
        if np.any(target.response.lower != target.response.upper):
            raise ModelError("data must have exact responses; use limits= to censor them.")
        truth = curves_of(target.bound, *target.prior.draw(1, rng))
        simulated = recording.target(target, draw_responses(truth, target.predictors, rng)[0])
        chosen = sampler.choose(simulated)
        _require_protocol(chosen, simulated, warmup)
        if chosen.exact:
            require_invariance(chosen, target, recording, restarts, steps, warmup, rng)
        else:
            _require_agreement(chosen, simulated, rng)


def _require_protocol(sampler: Sampler, target: Target, warmup: int) -> None:
    plan, total, runs = sampler.prepare(target), warmup + 6, []
    for batches in ([total], [1, total // 2, total - total // 2 - 1]):
        rng = np.random.default_rng(0)
        state = working_copy(sampler.start(plan, warmup, rng))
        for key, size in (("weights", target.size), ("theta", target.thetas)):
            require(
                key in state and state[key].shape == (size,),
                f"start() must put a vector of length {size} under {key!r}.",
            )
        draws = np.vstack([sampler.advance(plan, state, count, rng) for count in batches])
        shape = (total, target.size + target.thetas)
        require(draws.shape == shape, f"advance() must give shape {shape}, got {draws.shape}.")
        require(np.isfinite(draws), "its draws are not finite.")
        require(
            np.array_equal(draws[-1], np.concatenate([state["weights"], state["theta"]])),
            "advance() must leave the state at its last draw.",
        )
        runs.append(draws)
    require(
        np.array_equal(runs[0], runs[1]),
        "its draws depend on how the steps are divided among calls. Take all randomness from rng, "
        "step by step, and keep all that changes in the state, not in the plan.",
    )


def _quantile_draws(sampler: Sampler, target: Target, rng: np.random.Generator) -> FloatArray:
    plan, warmup = sampler.prepare(target), sampler.default_warmup
    state = working_copy(sampler.start(plan, warmup, rng))
    draws = sampler.advance(plan, state, warmup + _COMPARED_DRAWS, rng)[warmup:]
    curves = curves_of(target.bound, draws[:, : target.size], draws[:, target.size :])
    rows = target.predictors.take([0, target.predictors.size // 2, -1])
    return quantiles_at(curves, rows, np.array([0.1, 0.5, 0.9]))


def _require_agreement(sampler: Sampler, target: Target, rng: np.random.Generator) -> None:
    exact = _quantile_draws(built_in("sampler", "slice"), target, rng)
    draws = _quantile_draws(sampler, target, rng)
    shift = np.abs(draws.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)
    require(
        shift < _SHIFT,
        f"a quantile's mean is {shift.max():.2g} posterior standard deviations from the exact one.",
    )
    ratio = draws.std(axis=0) / exact.std(axis=0)
    require(
        (ratio > 1 / _SPREAD_RATIO) & (ratio < _SPREAD_RATIO),
        f"its quantiles' standard deviations are {ratio.min():.2g} to {ratio.max():.2g} times "
        "the exact ones.",
    )
