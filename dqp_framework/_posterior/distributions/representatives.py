"""A few draws that stand for them all, so that a query need not visit every one.

They are evenly spaced draws, moved to have the mean of all and, in the directions that most affect
predictions, their covariance: the moment matching of Monte Carlo simulation. An average over them
is then exact for whatever is linear in the weights, and nearly so for what is quadratic. A fit gets
as few as reproduce, at some probe rows, the answers of many more.
"""

import functools
from collections.abc import Callable, Iterator

import attrs
import numpy as np
from scipy import special

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._posterior.distributions.curves import MANY, Block, Chunk, Curves, Reserve

_SIZES = (16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
# So few draws are all used.
_FEW = 128
_LEVELS = np.array([0.05, 0.3, 0.7, 0.95])
# At the probes, in posterior standard deviations: the largest and the average error of a mean.
_WORST_MEAN, _AVERAGE_MEAN = 0.06, 0.015
# Under a tilt, only this share of the probes must meet them, with so many times the room.
_STEADY, _TILTED_MARGIN = 0.7, 2.0
# The largest error of a cdf there.
_WORST_CDF = 0.0027
_LATENT_PROBES, _TAIL_PROBES = 96, 32
_TAIL_LEVELS = special.ndtr(np.array([-6.0, -4.0, -3.3, 3.3, 4.0, 6.0]))


class Representatives:
    """The sets of draws for each kind of query. Each is made when it is first needed."""

    def __init__(
        self, curves: Curves, probes: Callable[[], tuple[Curves, Predictors]], margin: float
    ) -> None:
        """``margin`` scales the errors that are allowed, since the probes miss the worst rows."""
        self._margin = margin
        self.every, self._probes = curves, probes
        self._moved: dict[int, Curves] = {}

    @functools.cached_property
    def for_means(self) -> Curves:
        """Enough for posterior means of quantiles."""
        for few in self._candidates():
            expected, spread = self._reference
            errors = abs(self._at_checks(few).quantiles(_LEVELS).mean(axis=0) - expected)
            errors /= np.maximum(spread, 1e-300)
            if self.every.bound.tilt is not None:
                # A quantile that leaps a gap, or leaves a pile, in some draws would need them all.
                errors = np.sort(errors[spread > 1e-9 * np.ptp(expected)])
                errors = np.append(errors[: int(_STEADY * errors.size)], 0.0) / _TILTED_MARGIN
            if errors.max() <= _WORST_MEAN * self._margin and errors.mean() <= _AVERAGE_MEAN:
                return few
        return self._many

    @functools.cached_property
    def for_mixtures(self) -> Curves:
        """Enough for the predictive distribution, with others in reserve."""
        for few in self._candidates():
            chunk, (points, expected) = self._at_checks(few), self._reference_cdf
            needed = _draws_needed(chunk)
            errors = abs(chunk.mixture(points)[0] - expected)[:, needed(chunk.eta) == 0]
            if np.all(errors <= _WORST_CDF * self._margin):
                break
        else:
            few, needed = self._many, lambda eta: np.zeros(eta.shape[2], dtype=np.int64)
        if few is self.every:
            return few
        # A longer run has rarer draws to dominate its tails.
        size = min(few.count * max(self.every.count // _FEW, 8), MANY)
        tails = functools.cache(lambda: self._for_tails(few, size))
        return attrs.evolve(few, reserve=Reserve(needed, self.moved, tails))

    def moved(self, size: int) -> Curves:
        """So many draws with the moments of all; or all, if there are not many more."""
        if self.every.count < 1.5 * size:
            return self.every
        if size not in self._moved:
            self._moved[size] = self._matched(size)
        return self._moved[size]

    @property
    def _many(self) -> Curves:
        return self.moved(MANY)

    def _candidates(self) -> Iterator[Curves]:
        count = self.every.count
        return (self.moved(size) for size in _SIZES if count > _FEW and count >= 1.5 * size)

    @functools.cached_property
    def _block(self) -> Block:
        """The probes. Those of even rank shape the sets, and the others check them."""
        curves, rows = self._probes()
        return curves.block(rows, slice(None))

    def _at_checks(self, curves: Curves) -> Chunk:
        return Chunk(curves, self._block, np.arange(1, self._block.size, 2))

    @functools.cached_property
    def _reference(self) -> tuple[FloatArray, FloatArray]:
        """By probe and level: the quantiles' mean and standard deviation."""
        quantiles = self._at_checks(self._many).quantiles(_LEVELS)
        return quantiles.mean(axis=0), quantiles.std(axis=0)

    @functools.cached_property
    def _reference_cdf(self) -> tuple[FloatArray, FloatArray]:
        """By level and probe: those means, and the cdf at them."""
        points = self._reference[0].T
        return points, self._at_checks(self._many).mixture(points)[0]

    @functools.cached_property
    def _components(self) -> tuple[FloatArray, FloatArray]:
        """The principal components of the additive predictors at the probes.

        They are given by draw, with variance 1, and then by their covariance with each weight.
        """
        bound, deviations = self.every.bound, self.every.flat - self.every.flat.mean(axis=0)
        rows, design = np.arange(0, self._block.size, 2), self._block.design
        some = rows[: max(_LATENT_PROBES // max(bound.outputs - 2, 1), 1)]
        # A draw of zeros gives the offsets, which are no part of the deviations.
        padded = np.vstack([np.zeros(bound.size), deviations])
        wholes = np.concatenate(
            [design.forward(padded, own, None)[:2] for own in np.array_split(rows, 6)], axis=2
        )
        parts = [*wholes, *design.forward(padded, some, None)[2:]]
        shared = [bound.tilt.summaries(self.every.flat)] if bound.tilt else []
        features = np.hstack(
            [*(part[1:] - part[0] for part in parts), *shared, deviations[:, : len(bound.shapes)]]
        )
        features /= np.maximum(features.std(axis=0), 1e-150)
        # Every row shares the shapes, the top of the pyramid and much of the tilt.
        features[:, 2 * rows.size :] *= 1.5
        features[:, features.shape[1] - len(bound.shapes) :] *= 3
        variances, axes = np.linalg.eigh(features.T @ features / len(features))
        kept = np.flatnonzero(variances > 1e-6 * variances[-1])[::-1]
        components = features @ (axes[:, kept] / np.sqrt(variances[kept]))
        return components, components.T @ deviations / len(features)

    def _matched(self, size: int) -> Curves:
        every = self.every
        chosen = np.arange(size) * every.count // size
        components, loadings = self._components
        components, loadings = components[chosen, : size // 2], loadings[: size // 2]
        components = components - components.mean(axis=0)
        rest = every.flat[chosen] - every.flat[chosen].mean(axis=0) - components @ loadings
        # The nearest components that have no sample correlation, with each other or with the rest.
        left, singular, right = np.linalg.svd(components, full_matrices=False)
        left = left * (singular > 1e-8)
        rest = (rest - left @ (left.T @ rest)) * np.sqrt(size / (size - 1 - singular.size))
        weights = every.flat.mean(axis=0) + np.sqrt(size) * left @ right @ loadings + rest

        few = attrs.evolve(every.pick(chosen), weights=weights[None], given_noise=None)

        @functools.cache
        def noise(number: int, features: int) -> FloatArray:
            own, slots = few.noise(number, features), every.bound.slots
            amplitude = slots[number].amplitude(every.theta) if number < len(slots) else np.ones(1)
            own = own - own.mean(axis=1, keepdims=True)
            return own * np.sqrt(np.mean(amplitude**2) / (own.var(axis=1, keepdims=True) + 1e-300))

        return attrs.evolve(few, given_noise=noise)

    def _for_tails(self, few: Curves, size: int) -> Curves:
        """An importance sample, in which the draws that dominate the far tails are all present."""
        every, rows = self.every, np.arange(min(_TAIL_PROBES, self._block.size))
        if every.count < 1.5 * size:
            return every
        points = Chunk(few, self._block, rows).quantiles(_TAIL_LEVELS).mean(axis=0).T
        chunk, importance = Chunk(every, self._block, rows), np.zeros(every.count)
        for level, y in zip(_TAIL_LEVELS, points, strict=True):
            ends = (np.full_like(y, -np.inf), y) if level < 0.5 else (y, np.full_like(y, np.inf))
            importance += np.sum(special.softmax(chunk.log_probability(*ends), axis=0) ** 2, axis=1)
        importance = np.sqrt(np.nan_to_num(importance))
        order = np.argsort(-importance, kind="stable")
        # No draw is given a tiny chance, since other rows may differ from the probes.
        chances = importance[order] + 0.25 * importance.mean() + 1e-300
        later = np.cumsum(chances[::-1])[::-1]
        certain = np.argmax((size - np.arange(every.count)) * chances <= later)
        chances = np.minimum(chances * (size - certain) / later[certain], 1.0)
        chosen = np.searchsorted(np.cumsum(chances), np.arange(size) + 0.5)
        shares = 1 / chances[chosen]
        return attrs.evolve(
            every.pick(order[chosen]), shares=shares / shares.sum(), given_noise=None
        )


def _draws_needed(probes: Chunk) -> Callable[[FloatArray], IntArray]:
    """What finds, from these draws' ``eta``, how many to use where they disagree too much."""
    # What a draw adds at every row is largely undone by its pyramid.
    centres, unit = probes.eta[:2].mean(axis=2, keepdims=True), probes.bound.law.width
    centres -= centres.mean(axis=1, keepdims=True)

    def spread(eta: FloatArray) -> FloatArray:
        means, deviations = eta[:2].mean(axis=1), eta[:2] - centres
        deviations -= means[:, None]
        trend, log_scale = np.einsum("kdr,kdr->kr", deviations, deviations) / eta.shape[1]
        return np.sqrt(trend / (unit * np.exp(means[1].clip(-150, 150))) ** 2 + log_scale)

    # The error of a cdf grows as the square of the spread, over the root of the draws.
    limit = max(0.09 * probes.curves.count**0.25, 1.3 * np.quantile(spread(probes.eta), 0.9))
    # Wider rows have their covariance matched, which leaves an error of the spread's cube.
    sizes = np.minimum(np.array([0, 4, 16, MANY]) * probes.curves.count, MANY)
    return lambda eta: sizes[np.searchsorted(limit * np.array([1, 3, 4.5]), spread(eta))]
