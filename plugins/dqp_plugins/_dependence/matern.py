"""The automatic kernel: a smooth Matérn part plus a rough one, each in a metric of its own."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import special

from dqp_framework import FloatArray, Predictors
from dqp_framework.robust import centre_and_spread
from dqp_plugins._dependence.covariance import Blocks, Covariance
from dqp_plugins._dependence.matern_loops import Factors, Scratch, fill_blocks, pull_back

# Each part's name, Matérn order and prior median length, in standard deviations of a column.
_PARTS = (("smooth", 2, 1.5), ("rough", 0, 1.5), ("fine", 1, 0.1))
# A third part needs this many rows to tell it from the others, or else a date to vary in.
_THIRD_PART_ROWS = 8000
_LENGTH_SPREAD = 2.0
_SHEAR_SPREAD = 0.3
# With fewer rows than this for each shear, they are held closer to zero.
_ROWS_A_SHEAR = 100
_MOST_SHEARED = 12
_KNOT_LEVELS = special.ndtr(np.linspace(-3.0, 3.0, 25))
_EMBEDDING = 4


class _Parameters(NamedTuple):
    variances: FloatArray
    """By part, on the log scale."""
    rates: FloatArray
    """By part and column: the logarithm of the inverse length."""
    shears: FloatArray
    """By part and pair of columns."""
    blends: FloatArray
    """By numeric column: the log odds of its normal scores against its own scale."""


@attrs.frozen(eq=False, slots=False)
class MaternSum(Covariance):
    """Each part scales the columns, and then shears the numbers that are not dates.

    A numeric column is a learned blend of its standardised values and its normal scores, so that a
    skewed one is spread out while a map's coordinates are left straight.
    """

    numbers: tuple[str, ...]
    dates: tuple[str, ...]
    categories: tuple[str, ...]
    knots: tuple[FloatArray, ...]
    """For each number and date: some of its values, and the two scales there, as three rows."""
    units: tuple[float, ...]
    """Their standard deviations."""
    rows: int
    """The number of rows that it is learned from, which sets how much freedom it has."""

    @classmethod
    def of(cls, predictors: Predictors) -> "MaternSum":
        """For the columns that vary."""
        varying = [name for name, values in predictors.numeric.items() if np.ptp(values) > 0]
        dates = tuple(name for name in varying if name in predictors.dates)
        numbers = tuple(name for name in varying if name not in dates)
        columns = [predictors.numeric[name][:50_000] for name in (*numbers, *dates)]
        knots, units = zip(*map(_scales, columns), strict=True) if columns else ((), ())
        return cls(numbers, dates, tuple(predictors.codes), knots, units, predictors.size)

    @property
    def parts(self) -> int:
        return 2 + (self.rows >= _THIRD_PART_ROWS or bool(self.dates and self.numbers))

    @property
    def names(self) -> tuple[str, ...]:
        """The columns, in the order of each part's coordinates."""
        return (*self.numbers, *self.dates, *self.categories)

    @functools.cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of columns that are sheared."""
        return np.triu_indices(len(self.numbers) * (len(self.numbers) <= _MOST_SHEARED), 1)

    def split(self, parameters: FloatArray) -> _Parameters:
        """Views of the parameters, by kind."""
        ends = self.parts * np.cumsum([1, len(self.names), self.pairs[0].size])
        variances, rates, shears, blends = np.split(parameters, ends)
        return _Parameters(
            variances, rates.reshape(self.parts, -1), shears.reshape(self.parts, -1), blends
        )

    def prior(self) -> tuple[FloatArray, FloatArray]:
        size = self.parts * (1 + len(self.names) + self.pairs[0].size) + len(self.knots)
        means, spreads = np.zeros((2, size))
        mean, spread = self.split(means), self.split(spreads)
        mean.variances[:], spread.variances[:] = -np.log(self.parts), 2.5
        mean.rates[:] = [[-np.log(length)] for _, _, length in _PARTS[: self.parts]]
        spread.rates[:], spread.blends[:] = _LENGTH_SPREAD, 2.0
        ample = self.rows / (_ROWS_A_SHEAR * max(self.pairs[0].size, 1))
        spread.shears[:] = _SHEAR_SPREAD * min(ample, 1.0)
        # A column is expected to be the straighter, the nearer to symmetric it is.
        skews = [abs(np.interp([-1.5, 0, 1.5], k[2], k[1]) @ [1, -2, 1]) for k in self.knots]
        mean.blends[:] = 4 * np.minimum(skews, 1.0) - 3
        return means, spreads

    def points(self, predictors: Predictors) -> FloatArray:
        """The standardised columns and the categories' codes; then the moves to normal scores."""
        out = np.empty((predictors.size, len(self.names) + len(self.knots)))
        for j, (name, knots) in enumerate(zip(self.names, self.knots, strict=False)):
            values = predictors.numeric[name]
            beyond = np.clip(
                (values - np.clip(values, *knots[0, [0, -1]])) / self.units[j], -1e9, 1e9
            )
            out[:, j] = np.interp(values, knots[0], knots[1]) + beyond
            out[:, len(self.names) + j] = np.interp(values, knots[0], knots[2] - knots[1])
        for j, name in enumerate(self.categories, len(self.knots)):
            out[:, j] = predictors.codes[name]
        return out

    def blended(self, points: FloatArray, blends: FloatArray) -> FloatArray:
        """Each column on its learned scale."""
        out = points[:, : len(self.names)].copy()
        out[:, : blends.size] += points[:, len(self.names) :] * special.expit(blends)
        return out

    def maps(self, parameters: _Parameters) -> FloatArray:
        """By part, the matrix that takes blended columns to coordinates. Codes stay as they are."""
        maps = np.tile(np.eye(len(self.names)), (self.parts, 1, 1))
        maps[:, self.pairs[0], self.pairs[1]] = parameters.shears
        maps[:, self.pairs[1], self.pairs[0]] = parameters.shears
        maps[:, : len(self.knots)] *= np.exp(parameters.rates[:, : len(self.knots), None])
        return maps

    def metrics(self, points: FloatArray, parameters: FloatArray) -> list[FloatArray]:
        own, count = self.split(parameters), len(self.knots)
        blended, metrics = self.blended(points, own.blends), []
        corners = [_corners(codes) for codes in blended[:, count:].T]
        for matrix, rates in zip(self.maps(own), own.rates, strict=True):
            axes, lengths, _ = np.linalg.svd(matrix[:count, :count])  # a tree cuts along its axes
            labels = (c * np.exp(rate) for c, rate in zip(corners, rates[count:], strict=True))
            metrics.append(np.hstack([blended[:, :count] @ (axes * lengths), *labels]))
        return metrics

    def blocks(self, points: FloatArray, parameters: FloatArray, learning: bool) -> Blocks:
        return _MaternBlocks(self, points, self.split(parameters), learning)

    def describe(self, parameters: FloatArray) -> Mapping[str, Any]:
        own, found = self.split(parameters), {}
        shares = special.softmax(own.variances)
        stretches = np.linalg.norm(self.maps(own), axis=2)
        stretches[:, len(self.knots) :] = np.exp(own.rates[:, len(self.knots) :])
        # A blended column's unit is taken between its quartiles.
        for j, (knots, blend) in enumerate(zip(self.knots, special.expit(own.blends), strict=True)):
            ends = np.interp([-0.67, 0.67], knots[2], knots[0])
            moved = np.interp(ends, knots[0], (1 - blend) * knots[1] + blend * knots[2])
            stretches[:, j] *= np.ptp(moved) / np.ptp(ends) if np.ptp(ends) else 1 / self.units[j]
        for (part, order, _), share, stretch in zip(_PARTS, shares, stretches, strict=False):
            found[f"{part}_share"] = share
            # This is the length scale that Exponential or Matern52 would take.
            lengths = np.sqrt(2 * order + 1) / stretch
            found |= {f"{part}_range[{n}]": v for n, v in zip(self.names, lengths, strict=True)}
        return found


def _scales(values: FloatArray) -> tuple[FloatArray, float]:
    """A column's knots and its unit. Standardised values grow only slowly among far outliers."""
    centre, unit = centre_and_spread(values, np.ones(values.size))
    unit, ordered = unit or float(np.ptp(values)) or 1.0, np.sort(values)
    knots = np.unique(np.quantile(ordered, [0.0, *_KNOT_LEVELS, 1.0], method="nearest"))
    ranks = sum(np.searchsorted(ordered, knots, side) for side in ("left", "right")) / 2
    standard = (knots - centre) / unit
    inside = np.clip(standard, -4.0, 4.0)
    scores = special.ndtri(ranks / values.size)
    return np.stack([knots, inside + np.arcsinh(standard - inside), scores]), unit


def _corners(codes: FloatArray) -> FloatArray:
    """A point for each category, all about 1 apart, in few enough dimensions for a tree."""
    turns = (codes[:, None] + 1) * np.sqrt([2.0, 3.0, 5.0, 7.0][:_EMBEDDING])
    return np.cos(2 * np.pi * turns) / np.sqrt(_EMBEDDING)


class _MaternBlocks:
    def __init__(
        self, kernel: MaternSum, points: FloatArray, parameters: _Parameters, learning: bool
    ) -> None:
        self._kernel, self._points, self._parameters = kernel, points, parameters
        self._blended, self._maps = (
            kernel.blended(points, parameters.blends),
            kernel.maps(parameters),
        )
        width, numbers, count = len(kernel.names), len(kernel.numbers), len(kernel.knots)
        # Within each part the dates go last, where they make a factor of their own.
        self._order = np.r_[:numbers, count:width, numbers:count]
        steps = np.exp(2 * parameters.rates) * (np.arange(width) >= count)
        starts = [0, width - len(kernel.dates)][: 1 + bool(kernel.dates)]
        edges = (width * np.arange(kernel.parts)[:, None] + starts).ravel()
        self._factors = Factors(
            self._blended @ np.hstack(list(self._maps[:, :, self._order])),
            steps[:, self._order].ravel(),
            np.append(edges, width * kernel.parts),
            np.array([order for _, order, _ in _PARTS[: kernel.parts]]),
            np.exp(parameters.variances),
        )
        self._slopes = Factors(*map(np.zeros_like, self._factors)) if learning else None

    def fill(self, members: np.ndarray) -> FloatArray:
        (blocks, size), factors = members.shape, self._factors
        kept, pairs = 1 if self._slopes is None else blocks, size // 2 * size
        self._room = Scratch(
            np.empty((factors.steps.size, 2 * size)),
            np.empty((2, 2 * size)),
            np.empty(pairs),
            np.empty((kept, factors.orders.size, pairs)),
            np.empty((kept, factors.edges.size - 1, pairs)),
        )
        out = np.empty((blocks, pairs))
        fill_blocks(factors, members, self._room, out)
        return out.reshape(blocks, size // 2, size)

    def relative(self, members: np.ndarray) -> FloatArray:
        return np.ones(members.shape)

    def add_slopes(self, members: np.ndarray, slopes: FloatArray, by_variance: FloatArray) -> None:
        assert self._slopes is not None
        self._slopes.variances[:] += by_variance.sum() * self._factors.variances
        flat = slopes.reshape(len(members), -1)
        pull_back(self._factors, members, flat, self._room, self._slopes)

    def gradient(self) -> FloatArray:
        assert self._slopes is not None
        kernel, own, slopes = self._kernel, self._parameters, self._slopes
        width, count, back = len(kernel.names), len(kernel.knots), np.argsort(self._order)

        def by_map(columns: FloatArray) -> FloatArray:
            products = (columns.T @ slopes.points).reshape(-1, kernel.parts, width)
            return products.swapaxes(0, 1)[:, :, back]

        maps = by_map(self._blended)
        rates = np.sum(maps * self._maps, axis=2) + 2 * slopes.steps.reshape(-1, width)[:, back]
        maps *= np.exp(own.rates)[:, :, None]
        shears = (maps + maps.swapaxes(1, 2))[:, kernel.pairs[0], kernel.pairs[1]]
        blends = np.sum(by_map(self._points[:, width:]) * self._maps[:, :count], axis=(0, 2))
        blends *= special.expit(own.blends) * special.expit(-own.blends)
        return np.concatenate([slopes.variances, rates.ravel(), shears.ravel(), blends])
