"""Whether the model fits, and whether the chains mixed."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from dqp_framework._arrays import FloatArray
from dqp_framework._data.tables.frames import listed
from dqp_framework._errors import DataError, ModelError
from dqp_framework._plots import canvas
from dqp_framework._posterior.distributions import predictive
from dqp_framework._posterior.queries.posterior import Posterior
from dqp_framework._posterior.records.r_hat import r_hat_and_ess
from dqp_framework._posterior.records.summary import named_draws

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = np.linspace(0, 1, 101)


def _shares_below(fit: Posterior, data: Any) -> tuple[FloatArray, float]:
    """The share of rows below the predictive quantile at each level, and the number of rows.

    A row that is known only to lie in an interval is spread evenly over that interval's levels.
    """
    asked, y, curves = fit._observed(data)
    if y.size == 0:
        raise DataError("data has no complete rows to check. Give some, or leave it out.")
    if data is None:
        response = fit._record.require_training().response
        lower, upper, weights = response.lower, response.upper, response.weights
    else:
        half = fit.resolution / 2
        lower, upper, weights = y - half, y + half, np.ones(y.size)

    def cdf(ends: FloatArray) -> FloatArray:
        return predictive.tail_probability(curves, asked.predictors, ends, above=False)

    # Just below the lower end, so that a pile on a bound counts as inside the interval.
    start, end = cdf(np.nextafter(lower, -np.inf)), cdf(upper)
    width = np.maximum(end - start, 1e-12)
    shares = [np.average(np.clip((t - start) / width, 0, 1), weights=weights) for t in _LEVELS]
    return np.array([*shares[:-1], 1.0]), _effective_rows(weights)


def _effective_rows(weights: FloatArray) -> float:
    # Whole weights count rows. Others have no such meaning, and get Kish's effective size.
    counts = np.all(weights == np.round(weights))
    return float(weights.sum() if counts else weights.sum() ** 2 / (weights**2).sum())


def draw_calibration(fit: Posterior, data: Any, ax: "Axes | None") -> "Axes":
    """See :meth:`Plots.calibration`."""
    shares, rows = _shares_below(fit, data)
    count = max(round(rows), 1)
    lower, upper = (stats.binom.ppf(p, count, _LEVELS) / count - _LEVELS for p in (0.025, 0.975))
    ax = canvas.axes(ax)
    ax.plot(_LEVELS, shares - _LEVELS, color=canvas.COLOURS[0], linewidth=1.6, label="observed")
    label = "95% range\nif calibrated"
    ax.fill_between(_LEVELS, lower, upper, color=canvas.GREY, alpha=0.18, linewidth=0, label=label)
    ax.axhline(0, color=canvas.GREY, linewidth=0.8, linestyle="--")
    ax.set(xlim=(0, 1), xlabel="level", ylabel="share of rows below the\nquantile, minus its level")
    which = "the training rows" if data is None else "the given rows"
    canvas.caption(ax, f"Calibration of {fit._record.schema.response} on {which}")
    canvas.legend(ax)
    return ax


def _worst_quantile(fit: Posterior) -> tuple[str, FloatArray]:
    quantiles = fit.tree["posterior"]["quantiles"].transpose("chain", "draw", "site", "level")
    r_hat = np.nan_to_num(fit._assessment.r_hat)
    site, level = np.unravel_index(r_hat.argmax(), r_hat.shape)
    worst = quantiles[:, :, site, level]
    places = [
        f"{variable.attrs['long_name']} = "
        + format(variable.item(), ".6g" if variable.dtype.kind == "f" else "")
        for variable in fit.tree["sites"].to_dataset().isel(site=site).data_vars.values()
    ]
    name = f"{worst['level'].item():g} quantile of {fit._record.schema.response}"
    where = f"\nat {places[0]}" if len(places) == 1 else f"\nat site {site}" * bool(places)
    return name + where, worst.values


def draw_trace(fit: Posterior, name: str | None, ax: "Axes | None") -> "Axes":
    """See :meth:`Plots.trace`."""
    if name is None:
        label, draws = _worst_quantile(fit)
    elif name in (series := named_draws(fit.tree["posterior"].to_dataset())):
        label, draws = name, series[name]
    else:
        raise ModelError(f"There is no {name!r} to trace. Name one of: {listed(series, 40)}.")
    ax = canvas.axes(ax)
    for chain, values in enumerate(draws):
        colour = canvas.COLOURS[chain % len(canvas.COLOURS)]
        ax.plot(values, color=colour, linewidth=0.7, alpha=0.8, label=str(chain))
    ax.set(xlabel="draw", ylabel=canvas.plain(label))
    ax.margins(x=0)
    if fit.approximate:
        canvas.caption(ax, "Draws from an approximation, which has no chains to mix")
    else:
        r_hat, ess = (float(figure[0]) for figure in r_hat_and_ess(draws[..., None]))
        start = "Worst quantile: " * (name is None)
        canvas.caption(ax, f"{start}R-hat {r_hat:.3f}, {ess:.0f} effective draws")
    if len(draws) <= len(canvas.COLOURS):
        canvas.legend(ax, "chain")
    return ax
