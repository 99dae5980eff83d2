"""The default tilt: smooth functions of the level, and of the predictors' ranks."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import attrs
import numpy as np
from scipy import special

from dqp_framework import (
    Basis,
    Context,
    Design,
    FloatArray,
    Kernel,
    LogNormalPrior,
    Predictors,
    Prior,
    ShrinkagePrior,
    Term,
    Tilt,
    kernel_basis,
)
from dqp_plugins._fields import columns_field, kernel_field
from dqp_plugins._kernels.stationary import Matern32
from dqp_plugins._structure.effects import GroupBasis
from dqp_plugins._structure.parts import distinct_counts, value_terms

_AMPLITUDE = ShrinkagePrior(0.35, 1.1, 0.05, limit=6.0)
_SHARED, _TAILS = ShrinkagePrior(0.8, 1.2, 0.3, limit=6.0), LogNormalPrior(0.8, 0.5)
_KNOTS, _WAVES = 33, (7, 4)
# With more variables than this there are too many pairs, and with more categories too many weights.
_PAIRED_VARIABLES, _MOST_CATEGORIES = 5, 40
# The normal scores beyond which the functions are level, since too few rows lie there.
_SHARED_REACH, _VARYING_REACH = 3.5, 2.6
# In minus the log probability of a tail: where its power may change, and where the tilt levels off.
_BENDS, _DEEPEST = (2.0, 3.2, 4.4, 5.6, 6.8), 14.0


@attrs.frozen(eq=False)
class RankBasis(Basis):
    """Products of cosines in some variables' ranks, or a line in one. It is flat outside them."""

    knots: Mapping[str, FloatArray]
    """For each variable: some values, and below them their ranks, from 0 to 1."""
    waves: int
    """The number of half turns of the finest cosine, or 0 for a line."""

    @property
    def size(self) -> int:
        return int((self.waves + 1) ** len(self.knots) - 1) or 1

    def smooth_in(self) -> tuple[str, ...]:
        return tuple(self.knots)

    def design(self, predictors: Predictors) -> Design:
        ranks = [np.interp(predictors.numeric[name], *own) for name, own in self.knots.items()]
        if not self.waves:
            return Design(12**0.5 * (ranks[0][:, None] - 0.5))
        turns = np.arange(self.waves + 1)
        values, squares = np.ones((predictors.size, 1)), np.zeros(1)
        for rank in ranks:
            cosines = np.polynomial.chebyshev.chebvander(np.cos(np.pi * rank), self.waves)
            cosines[:, 1:] *= 2**0.5
            values = (values[:, :, None] * cosines[:, None]).reshape(predictors.size, -1)
            squares = np.add.outer(squares, turns**2).ravel()
        spectrum = (2 + squares[1:]) ** -1.0
        return Design(values[:, 1:] * spectrum / np.linalg.norm(spectrum))


@attrs.frozen
class AutoTilt(Tilt):
    """A smooth shape that all rows share, and changes in it along the predictors that show any.

    Args:
        kernel: A kernel for one joint smooth, in place of the automatic terms.
        rank: Its most basis functions.
        columns: The predictors to use.
    """

    registered_name: ClassVar[str] = "auto"
    automatic: ClassVar[bool] = True

    kernel: Kernel | None = kernel_field(None)
    rank: int | None = attrs.field(default=None, kw_only=True)
    columns: tuple[str, ...] | None = columns_field()

    def shared(self, scores: FloatArray) -> Mapping[str, tuple[FloatArray, float | Prior]]:
        # The map's tails are fitted mostly to the body, so those of the tilt are never off.
        return {
            "broad": (_smooth(tuple(scores), 1.5, 12, _SHARED_REACH), _SHARED),
            "fine": (0.5 * _smooth(tuple(scores), 0.3, 44, _SHARED_REACH), _SHARED),
            "lower_tail": (_tail(-scores), _TAILS),
            "upper_tail": (_tail(scores), _TAILS),
        }

    def varying(self, scores: FloatArray) -> Mapping[str, FloatArray]:
        z = _VARYING_REACH * np.tanh(scores / _VARYING_REACH)
        lower, upper = _tail(-scores), _tail(scores)
        return {
            "skew": (z**3 - 1.8 * z)[None] / 2,
            "tails": 2 * (lower[:1] + upper[:1]) - 0.45 * z**2,
            "lower_tail": lower,
            "upper_tail": upper,
            "location": z[None],
            "spread": np.log1p(scores**2)[None],
            "shape": 1.5 * _smooth(tuple(scores), 1.0, 9, _VARYING_REACH),
        }

    def terms(self, context: Context) -> Sequence[Term]:
        screened = context.screened if self.columns is None else ()
        context = context.select(self.columns)
        if self.kernel is not None:
            return [Term("smooth", kernel_basis(self.kernel, context, self.rank or 16), _AMPLITUDE)]
        counts = {n: k for n, k in distinct_counts(context).items() if n not in screened}
        return list(_rank_terms(context, counts, pairs=True))

    def fitted_terms(self, context: Context) -> Sequence[Term]:
        named = self.kernel is not None or self.columns is not None
        return [] if named else list(_rank_terms(context, distinct_counts(context), pairs=False))


@attrs.frozen
class NoTilt(Tilt):
    """No second stage: the distribution is the sampled model's."""

    registered_name: ClassVar[str] = "none"

    def shared(self, scores: FloatArray) -> Mapping[str, tuple[FloatArray, float | Prior]]:
        return {}


def _rank_terms(context: Context, counts: Mapping[str, int], pairs: bool) -> Iterator[Term]:
    numeric = context.sample.predictors.numeric
    curved: dict[str, FloatArray] = {}
    for name, count in counts.items():
        if name in numeric:
            knots = {name: _knots(numeric[name])}
            yield Term(f"slope_{name}", RankBasis(knots, 0), _AMPLITUDE)
            if count > 2:
                yield Term(f"smooth_{name}", RankBasis(knots, _WAVES[0]), _AMPLITUDE)
                yield from value_terms(context, [name], _AMPLITUDE)
                curved |= knots
        elif count <= _MOST_CATEGORIES:
            yield Term(f"effect_{name}", GroupBasis.of(context, (name,), None), _AMPLITUDE)
    for pair in (
        itertools.combinations(curved, 2) if pairs and len(curved) <= _PAIRED_VARIABLES else ()
    ):
        basis = RankBasis({name: curved[name] for name in pair}, _WAVES[1])
        yield Term("smooth_" + ":".join(pair), basis, _AMPLITUDE)


def _knots(values: FloatArray) -> FloatArray:
    ordered = np.sort(values)
    knots = np.unique(ordered[np.linspace(0, values.size - 1, _KNOTS).astype(int)])
    ranks = sum(np.searchsorted(ordered, knots, side) for side in ("left", "right"))  # type: ignore[call-overload]
    return np.array([knots, ranks / (2 * values.size)])


@functools.cache
def _smooth(scores: tuple[float, ...], length: float, rank: int, reach: float) -> FloatArray:
    """The leading eigenfunctions of a Matérn process in the normal score."""
    kernel, anchors = Matern32(length), np.linspace(-reach, reach, 90)
    values, vectors = (part[..., ::-1][..., :rank] for part in np.linalg.eigh(kernel(anchors)))
    vectors = vectors * np.sign(vectors[0])
    return (kernel(np.clip(scores, -reach, reach), anchors) @ (vectors / np.sqrt(values))).T


def _tail(scores: FloatArray) -> FloatArray:
    """Each weight changes the power with which the upper tail falls beyond a bend, and no more."""
    depths = np.minimum(-special.log_ndtr(-scores), _DEEPEST)
    return 0.15 * np.logaddexp(0.0, 2 * (depths - np.array(_BENDS)[:, None]))
