"""Which terms the default trend and scale make of a formula's variables."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import NamedTuple

import attrs
import numpy as np

from dqp_framework import (
    Basis,
    Context,
    Kernel,
    Prior,
    ShrinkagePrior,
    StationaryKernel,
    Term,
    kernel_basis,
)
from dqp_plugins._kernels.stationary import Exponential
from dqp_plugins._structure.effects import GroupBasis, OrderBasis, SlopeBasis
from dqp_plugins._structure.pairs import interacting_pairs
from dqp_plugins._structure.warping import WarpedKernel
from dqp_plugins._variables import PLACE, WAVE

JOINT = 3
_AMPLE_RANK = 50
_MOST_OWN_SLOPES = 30
_INTERACTIONS_FROM = 100
_ROWS_A_PLACE = 5
_MOST_VALUES, _ROWS_A_VALUE = 30, 60


def distinct_counts(context: Context) -> dict[str, int]:
    """How many values each variable takes, for those that vary and repeat no earlier one."""
    predictors, counts = context.sample.predictors, {}
    seen = np.zeros((len(predictors.numeric), predictors.size))
    for row, (name, values) in enumerate(predictors.numeric.items()):
        if np.ptp(values) > 0:
            centred = (values - values.mean()) / np.ptp(values)
            centred /= np.linalg.norm(centred)
            near = seen[abs(seen @ centred) > 0.999]
            copy = any(min(abs(centred - c).max(), abs(centred + c).max()) < 1e-12 for c in near)
            counts[name] = 0 if copy else np.unique(values).size
            seen[row] = centred
    counts |= {name: len(labels) for name, labels in predictors.categories.items()}
    counts |= dict.fromkeys(predictors.labelled, 0)
    return {name: count for name, count in counts.items() if count > 1}


def _whole(names: list[str], *kinds: re.Pattern[str]) -> dict[str, list[str]]:
    """The variables by the predictor that they make up, for these kinds that have several."""
    found: dict[str, list[str]] = {}
    for name in names:
        match = next(filter(None, (kind.fullmatch(name) for kind in kinds)), None)
        found.setdefault(match[1] if match else name, []).append(name)
    return found


def _of_repeated_places(context: Context, counts: dict[str, int]) -> set[str]:
    """The variables that a dependence reads and that describe places with many rows each.

    They get no smooths. Conditioning on a few neighbours counts a station's own quirk again with
    each of its rows, so a smooth would be bent to fit every station.
    """
    predictors = context.sample.predictors
    found: set[str] = set()
    names = [
        name
        for name, count in counts.items()
        if {name, *predictors.sources.get(name, ())} & set(context.kriged)
        and count * _ROWS_A_PLACE <= predictors.size
        and not WAVE.fullmatch(name)
    ]
    for pair in itertools.combinations(names[:_MOST_OWN_SLOPES], 2):
        if predictors.select(pair).sites()[0].size <= 1.25 * max(counts[name] for name in pair):
            found.update(pair)
    return found


def value_terms(context: Context, names: Iterable[str], amplitude: Prior) -> Iterator[Term]:
    """An effect for each value of a number that has few, with many rows each, as years have.

    A smooth would take their differences for noise, and be too sure of each.
    """
    for name in names:
        values = np.unique(context.sample.predictors.numeric[name])
        few = 3 < values.size <= min(_MOST_VALUES, context.size / context.copies / _ROWS_A_VALUE)
        if few and not WAVE.fullmatch(name):
            kernel = Exponential(float(np.diff(values).min()) / 4)
            own = context.select([name])
            yield Term(
                f"values_{name}", kernel_basis(kernel, own, values.size, coarse=True), amplitude
            )


class Smooth(NamedTuple):
    """What is expected of a smooth."""

    form: StationaryKernel
    length: float
    """A curve's length scale, over its predictor's range."""
    detail: float
    amplitude: ShrinkagePrior


@attrs.frozen
class Structure:
    """The parts of a formula that get terms of their own."""

    context: Context
    slopes: list[tuple[str, ...]]
    groups: list[tuple[tuple[str, ...], tuple[str, ...]]]
    """Categorical variables, and the numeric ones whose slope varies with them."""
    curved: list[str]
    """The numeric variables with more than two values."""
    varying: list[str]

    @classmethod
    def of(cls, context: Context) -> "Structure":
        predictors, counts = context.predictors, distinct_counts(context)
        asked = [*((name,) for name in predictors.names), *predictors.terms]
        slopes, groups = [], []
        for term in dict.fromkeys(term for term in asked if set(term) <= set(counts)):
            numeric = tuple(name for name in term if name in predictors.numeric)
            if numeric == term:
                slopes.append(term)
            elif not set(term) <= set(context.screened):
                groups.append((tuple(name for name in term if name not in numeric), numeric))
        counts = {name: count for name, count in counts.items() if name not in context.screened}
        curved = [name for name in counts if name in predictors.numeric and counts[name] > 2]
        placed = _of_repeated_places(context, {name: counts[name] for name in curved})
        curved, varying = ([n for n in names if n not in placed] for names in (curved, counts))
        return cls(context, slopes, groups, curved, varying)

    def group_terms(self, amplitude: Prior) -> Iterator[Term]:
        """Category effects, pooled through their shared amplitude."""
        for variables, numeric in self.groups:
            slope = SlopeBasis.of(self.context, [numeric]) if numeric else None
            basis = GroupBasis.of(self.context, variables, slope)
            yield Term("effect_" + (name := ":".join((*variables, *numeric))), basis, amplitude)
            if name in self.context.predictors.ranks:
                yield from OrderBasis.terms(self.context, name, amplitude)

    def own_slope_terms(self, basis: SlopeBasis, amplitude: Prior) -> Iterator[Term]:
        """Among many slopes, a second part for each, which lets it stand out.

        With one amplitude only, a few strong slopes either loosen all the rest or pass for smooths,
        and chains seldom cross between those two explanations.
        """
        if len(self.slopes) > JOINT:
            kept = [own for own in self.slopes if not set(own) <= set(self.context.screened)]
            for product in kept if len(kept) <= _MOST_OWN_SLOPES else [(n,) for n in self.curved]:
                own = attrs.evolve(basis, products=(product,))
                yield Term("slope_" + ":".join(product), own, amplitude)

    def smooth_terms(
        self, kernel: Kernel | None, rank: int | None, smooth: Smooth
    ) -> Iterator[Term]:
        """One surface for up to three numeric variables, or a curve for each of more.

        A given kernel makes the surface. One that reads more variables cannot follow each of them
        closely, so those keep their curves.
        """
        amplitude, detail = smooth.amplitude, smooth.detail
        if kernel is not None:
            yield Term("smooth", kernel_basis(kernel, self.context, rank, detail=detail), amplitude)
        elif 0 < len(self.curved) <= JOINT:
            yield Term("smooth", self._basis(self.curved, rank, smooth, detail), amplitude)
        if self.is_additive(kernel):
            # The more curves there are, the less each is expected to matter.
            off = 1 - (1 - amplitude.off) * math.sqrt(2 / max(len(self.curved), 2))
            each = attrs.evolve(amplitude, median=amplitude.median / 2, off=off)
            for name, own in _whole(self.curved, WAVE, PLACE).items():
                # A map is expected to matter, and to need as many functions as it would alone.
                share, prior = (1, amplitude) if PLACE.fullmatch(own[0]) else (3, each)
                yield Term(f"smooth_{name}", self._basis(own, rank, smooth, detail / share), prior)

    def repeats(self, kernel: Kernel | None) -> bool:
        """Whether a given kernel is periodic, which no other smooth must undo."""
        return kernel is not None and bool(kernel.bind(self.context).periods())

    def is_additive(self, kernel: Kernel | None) -> bool:
        """Whether each variable has a curve: if they are many, and no kernel picks among them."""
        read = set(self.context.owners)
        if kernel is not None:
            read = {self.context.owners[i] for i in kernel.bind(self.context).positions()}
        return len(self.curved) > JOINT and read >= set(self.curved) and not self.repeats(kernel)

    def pair_terms(
        self, rank: int | None, smooth: Smooth, of_spread: bool = False
    ) -> Iterator[Term]:
        """Where the curves are additive, a surface for each pair that plainly interacts."""
        if len(self.curved) > JOINT:
            whole = _whole(self.curved, WAVE)
            for pair in interacting_pairs(self.context, whole, of_spread):
                basis = self._basis(
                    whole[pair[0]] + whole[pair[1]], rank, smooth, smooth.detail / 2
                )
                yield Term("smooth_" + ":".join(pair), basis, smooth.amplitude)

    def _basis(self, names: list[str], rank: int | None, smooth: Smooth, detail: float) -> Basis:
        context = self.context.select(names)
        # A long length scale would leave a large rank's finer functions no variance.
        excess = max(rank / _AMPLE_RANK, 1.0) if isinstance(rank, Integral) else 1.0
        own = WarpedKernel.of(context, smooth.form, smooth.length / excess)
        return kernel_basis(own, context, rank, detail=detail, coarse=True)

    @property
    def with_ends(self) -> list[str]:
        """The curved variables that are no circles or maps, unless rows depend on each other."""
        lines = (n for n in self.curved if not (WAVE.fullmatch(n) or PLACE.fullmatch(n)))
        return [] if self.context.kriged else list(lines)

    @property
    def interact(self) -> bool:
        """Whether there are interactions that no smooth covers, and rows enough to find them."""
        covered = len(self.varying) == len(self.curved) <= JOINT or len(self.varying) == 1
        return bool(self.varying) and not covered and self.context.size >= _INTERACTIONS_FROM
