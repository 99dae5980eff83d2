"""Terms for a curve that is far steeper in one place than elsewhere: a step, or a steep edge.

A stationary smooth has one length scale. It would ring all along the curve to follow a step, and
cut a corner at an edge. A front is a logistic ramp in one predictor, whose place and width are
learned. At an edge of the data only its tail shows, which is an exponential.
"""

from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
from scipy import ndimage, optimize, special

from dqp_framework import Basis, Context, Design, FloatArray, Predictors, ShrinkagePrior, Term
from dqp_framework.robust import in_bulk

_LEAST_VALUES, _LEAST_ROWS, _SCREENED_ROWS = 12, 50, 4000
_BINS, _MOST_WAVES, _MOST_FRONTS = 120, 36, 4
# Over the predictor's range: the widths that are tried inside, and at an edge.
_WIDTHS, _EDGE_WIDTHS = (1e-4, 1 / 250, 1 / 80), (1 / 200, 1 / 80, 1 / 30, 1 / 14)
# In chi-squares: what a smooth pays for each of its functions, and a front inside and at an edge.
_A_WAVE, _INSIDE, _AT_AN_EDGE = 3.5, 24.0, 10.0
# A front that gains this much more is plain, and its prior is then centred on its estimate.
_PLAIN = 20.0
# It must rest on more than a row or two: the robust estimate must be this many standard errors.
_ERRORS, _END_STEPS = 3.0, 8.0


@attrs.frozen(eq=False)
class FrontBasis(Basis):
    """The ramp, and what moving it and widening it would change. They level off beyond the data."""

    variable: str
    centre: float
    width: float
    ends: tuple[float, float]
    jump: float
    """The estimate of its rise between those ends."""
    centred: bool
    """Whether that is the prior's mean. A heavy tail would otherwise explain the rows away."""

    @property
    def size(self) -> int:
        return 3

    def design(self, predictors: Predictors) -> Design:
        x, (low, high) = predictors.numeric[self.variable], self.ends
        inside = np.clip(x, low, high)
        inside += self.width * np.tanh((x - inside) / self.width)
        places = (np.append(inside, self.ends) - self.centre) / self.width
        ramp = special.expit(places)
        bump, rise = 4 * ramp * (1 - ramp), max(ramp[-1] - ramp[-2], 1e-12)
        wider = special.expit(places / 2.5)
        wider = (wider - wider[-2]) / max(wider[-1] - wider[-2], 1e-12)
        ramp = (ramp - ramp[-2]) / rise
        # The longer side is the one at zero.
        level = self.centre - low < high - self.centre
        values = np.column_stack([ramp - level, 0.5 * bump / rise, wider - ramp])[:-2]
        return Design(0.5 * self.jump * values, offset=self.centred * self.jump * values[:, 0])


class _Front(NamedTuple):
    centre: float
    width: float
    gain: float
    jump: float


def front_terms(context: Context, names: list[str]) -> Iterator[Term]:
    """A term for each front that explains the responses better than a smooth of any fineness."""
    sample = context.sample
    rows = np.arange(0, sample.values.size, sample.values.size // _SCREENED_ROWS + 1)
    predictors, weights = sample.predictors.take(rows), sample.weights[rows] / context.copies
    if not names or min(weights.sum(), rows.size) < _LEAST_ROWS:
        return
    values = (sample.values[rows] - context.centre) / context.spread
    curves, left = _additive(predictors, names, values, weights)
    for name in names:
        x = predictors.numeric[name]
        order = np.argsort(x, kind="stable")
        order = order[in_bulk(x, weights)[order]]
        if np.count_nonzero(np.diff(x[order])) < _LEAST_VALUES:
            continue
        (low, high), own = x[order[[0, -1]]].tolist(), left + curves[name]
        span = high - low
        for k, front in enumerate(_fronts((x[order] - low) / span, own[order], weights[order]), 1):
            plain, place = front.gain > _PLAIN, (low + span * front.centre, span * front.width)
            basis = FrontBasis(name, *place, (low, high), front.jump * context.spread, plain)
            yield Term(f"front_{k}_{name}", basis, 1.0 if plain else ShrinkagePrior(2.0, 0.7, 0.3))


def _additive(
    predictors: Predictors, names: list[str], values: FloatArray, weights: FloatArray
) -> tuple[dict[str, FloatArray], FloatArray]:
    """Each variable's part in a least squares fit of cubics, and what that leaves."""
    if len(predictors.names) == 1:
        return dict.fromkeys(names, 0 * values), values
    blocks = {}
    for name in predictors.names:
        if name in predictors.numeric:
            points = predictors.numeric[name][:, None]
        else:
            points = 1.0 * (predictors.codes[name][:, None] == np.arange(_MOST_WAVES))
        if name in names:
            kept = points[in_bulk(points[:, 0], weights)]
            points = np.clip(points, kept.min(), kept.max())
        points = (points - points.mean(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)
        blocks[name] = points ** np.arange(1, 4) if name in names else points
    design = np.column_stack([*blocks.values(), np.ones(values.size)])
    weighted = design.T * (weights * in_bulk(values, weights))
    found = np.linalg.solve(weighted @ design + 1e-3 * np.eye(design.shape[1]), weighted @ values)
    parts = np.split(found, np.cumsum([block.shape[1] for block in blocks.values()]))
    curves = {
        name: block @ part for (name, block), part in zip(blocks.items(), parts, strict=False)
    }
    return curves, values - design @ found


def _fronts(x: FloatArray, values: FloatArray, weights: FloatArray) -> Iterator[_Front]:
    """For rows in the order of ``x``, which runs from 0 to 1."""
    steps = abs(np.diff(values, prepend=values[1]))
    typical = max(float(np.median(steps)), 0.3 * float(np.mean(np.minimum(steps, 1.0))), 1e-6)
    spreads = np.maximum(ndimage.median_filter(steps, min(x.size // 12, 60) | 21), 0.5 * typical)
    # A lone wild row is drawn in, where a run of them is the curve itself.
    level = ndimage.median_filter(values, 5, mode="nearest")
    for end, inward in ((0, 1), (-1, -1)):
        # A steep edge may multiply its steps, but only so much. See Tukey's end-point rule.
        near, far = level[end + inward], level[end + 3 * inward]
        reach = _END_STEPS * (abs(near - far) + spreads[end])
        level[end] = level[end] if abs(level[end] - near) < reach else near
    values, weights = (
        level + np.clip(values - level, -3 * spreads, 3 * spreads),
        weights / spreads**2,
    )
    # The bins hold single rows at the two ends, and never part equal values.
    marks = x.size * (1 - np.cos(np.linspace(0, np.pi, _BINS, endpoint=False))) / 2
    starts = np.unique(np.searchsorted(x, x[marks.astype(int)]))
    totals = np.add.reduceat(weights, starts)
    places, means = (np.add.reduceat(weights * own, starts) / totals for own in (x, values))
    gaps = (x[starts[1:]] + x[starts[1:] - 1]) / 2
    tried = [(centre, width) for width in _WIDTHS for centre in gaps[2:-2]]
    costs = np.repeat([_INSIDE, _AT_AN_EDGE], [len(tried), 2 * len(_EDGE_WIDTHS)])
    tried += [(end, width) for width in _EDGE_WIDTHS for end in (-width, 1 + width)]
    root = np.sqrt(totals)
    found: list[_Front] = []
    ramps = _ramps(places, *np.transpose(tried)) * root[:, None]
    for _ in range(_MOST_FRONTS):
        waves = min(_MOST_WAVES, starts.size // 2)
        axes = np.linalg.qr(_smooths(places, found, waves) * root[:, None])[0]
        along, shared = (root * means) @ axes, axes.T @ ramps
        left = np.maximum(np.sum(totals * means**2) - np.cumsum(along**2), 0.0)
        scores = (root * means) @ ramps - np.cumsum(along[:, None] * shared, axis=0)
        sizes = np.sum(ramps**2, axis=0) * (1 + 1e-9) - np.cumsum(shared**2, axis=0)
        gains, count = scores**2 / np.maximum(sizes, 1e-12), np.arange(1, along.size + 1)
        # Bins can differ by more than their rows' noise, as sites or a rough field do.
        unit = max(np.min((left - gains.max(axis=1)) / np.maximum(starts.size - count - 2, 1)), 1.0)
        first = 2 + len(found)
        plain = (left / unit + _A_WAVE * count)[first:]
        with_one = plain[:, None] - gains[first:] / unit + costs
        size, best = np.unravel_index(with_one.argmin(), with_one.shape)
        if (gain := plain.min() - with_one[size, best]) <= 0:
            return
        front = _refined(
            x, values, weights, _smooths(x, found, waves)[:, : first + size + 1], *tried[best]
        )
        if front is None:
            return
        found.append(front._replace(gain=float(gain)))
        yield found[-1]


def _ramps(x: FloatArray, centres: FloatArray, widths: FloatArray) -> FloatArray:
    """Point by ramp, each rising by 1 between 0 and 1."""
    ramps = special.expit((np.append(x, [0.0, 1.0])[:, None] - centres) / widths)
    return (ramps[:-2] - ramps[-2]) / np.maximum(ramps[-1] - ramps[-2], 1e-12)  # type: ignore[no-any-return]


def _smooths(x: FloatArray, found: list[_Front], waves: int) -> FloatArray:
    """The fronts so far, a cubic, and then ever finer cosines."""
    fronts = _ramps(x, *np.reshape([front[:2] for front in found], (-1, 2)).T)
    cosines = np.cos(np.pi * np.outer(x, np.arange(3, waves - len(found))))
    return np.hstack([fronts, (x[:, None] - 0.5) ** np.arange(4), cosines])


def _refined(
    x: FloatArray,
    values: FloatArray,
    weights: FloatArray,
    smooths: FloatArray,
    centre: float,
    width: float,
) -> _Front | None:
    """The best front near one, at the rows themselves; or none, if a row or two make it."""
    root = np.sqrt(weights)
    axes = np.linalg.qr(smooths * root[:, None])[0]
    residuals = root * values - axes @ ((root * values) @ axes)

    def probes(centres: FloatArray, widths: FloatArray) -> FloatArray:
        ramps = _ramps(x, centres, widths) * root[:, None]
        return ramps - axes @ (axes.T @ ramps)  # type: ignore[no-any-return]

    def losses(centres: FloatArray, widths: FloatArray) -> FloatArray:
        own = probes(centres, widths)
        return -((residuals @ own) ** 2) / np.maximum(np.sum(own**2, axis=0), 1e-12)  # type: ignore[no-any-return]

    def bounded(at: FloatArray) -> tuple[FloatArray, FloatArray]:
        wide = np.clip(width * np.exp(at[1:]), least, _EDGE_WIDTHS[-1])
        return np.clip(centre + width * at[:1], -2 * wide, 1 + 2 * wide), wide

    distinct = np.unique(x)
    near = np.searchsorted(distinct, centre) + np.arange(-60, 61) * (0 < centre < 1)
    near = np.unique(near.clip(1, distinct.size - 1))
    if width == _WIDTHS[0]:  # a step lies between two rows, where no slope leads to it
        middles = (distinct[near] + distinct[near - 1]) / 2
        near = near[[best := losses(middles, np.full(near.size, 1e-9)).argmin()]]
        centre = middles[best]
    # It cannot be known to be narrower than the gap that it lies in.
    at = np.searchsorted(distinct, centre).clip(1, distinct.size - 1)
    width = max(width * (width > _WIDTHS[0]), least := (distinct[at] - distinct[at - 1]) / 8)
    options = {"initial_simplex": [[0, 0], [0.7, 0], [0, 0.5]], "maxfev": 40, "fatol": 0.2}
    best = optimize.minimize(
        lambda at: losses(*bounded(at))[0], np.zeros(2), method="Nelder-Mead", options=options
    ).x
    probe = probes(*bounded(best))[:, 0]
    jump = probe @ residuals / (square := max(float(probe @ probe), 1e-12))
    # The HC3 estimator of the score's variance.
    leverages = np.minimum(np.sum(axes**2, axis=1) + probe**2 / square, 0.97)
    error = np.linalg.norm(probe * (residuals - jump * probe) / (1 - leverages))
    sound = abs(probe @ residuals) > _ERRORS * error
    centre, width = (float(own[0]) for own in bounded(best))
    return _Front(centre, width, 0.0, float(jump)) if sound else None
