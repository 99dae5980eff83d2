"""A model bound to data: everything that predicting from a vector of weights needs."""

import functools
import math
from collections.abc import Iterator
from typing import Any, ClassVar

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.fill import Fill
from dqp_framework._interfaces.layout import Split
from dqp_framework._interfaces.link import Link
from dqp_framework._interfaces.prior import Prior, Varying, learned
from dqp_framework._interfaces.response import ResponseMap
from dqp_framework._interfaces.split import SplitDistribution
from dqp_framework._interfaces.structure import LatentProcess
from dqp_framework._interfaces.term import Term
from dqp_framework._limits import MAX_KERNEL_HYPERPARAMETERS
from dqp_framework.engine._compiled.law import Law
from dqp_framework.engine._compiled.pyramid import Pyramid
from dqp_framework.engine._compiled.weight_prior import AMPLITUDE_LIMIT, NODE_LIMIT
from dqp_framework.engine._model.adjustments import Sandwich, StraightTail
from dqp_framework.engine._model.direct import LOGISTIC, DirectMap
from dqp_framework.engine._model.law_table import direct_map, tabulate_law
from dqp_framework.engine._model.tabulate import tabulate_pyramid

AMPLITUDE_GRID = np.linspace(-AMPLITUDE_LIMIT, AMPLITUDE_LIMIT, 1201)
# Values that each of a kernel's learned numbers can take, by how many it learns. Saved fits hold
# deviates, so these are part of the file format.
_NODES = (1, 15, 9, 5, 3, 3)


@attrs.frozen(eq=False, slots=False)
class Slot:
    """A term's place among the weights and the hyperparameters."""

    role: str
    term: Term
    outputs: tuple[int, ...]
    """What each copy of its weights adds to: the trend, the log scale, a latent or a shape."""
    start: int
    first_theta: int

    @functools.cached_property
    def axes(self) -> int:
        """The number of hyperparameters that its basis learns."""
        return len(self.term.basis.hyperparameters())

    @property
    def name(self) -> str:
        """The prefix of its variables in a fit."""
        return f"{self.role}_{self.term.name}"

    @property
    def width(self) -> int:
        """The number of weights in one copy."""
        return self.term.basis.size

    @functools.cached_property
    def weights(self) -> slice:
        """All its weights, copy after copy."""
        return slice(self.start, self.start + self.width * len(self.outputs))

    @functools.cached_property
    def thetas(self) -> slice:
        """Its basis's hyperparameters, and then its amplitude's if that is learned."""
        count = self.axes + isinstance(self.term.amplitude, Prior)
        return slice(self.first_theta, self.first_theta + count)

    @property
    def grid(self) -> FloatArray:
        """The deviates at which its basis's covariance is tabulated, along each axis."""
        return np.linspace(-NODE_LIMIT, NODE_LIMIT, _NODES[self.axes])

    @functools.cached_property
    def log_amplitudes(self) -> FloatArray:
        """Its log amplitude on ``AMPLITUDE_GRID``."""
        amplitude = self.term.amplitude
        if not isinstance(amplitude, Prior):
            return np.full(AMPLITUDE_GRID.size, math.log(amplitude))
        values = amplitude.from_normal(AMPLITUDE_GRID)
        if not np.all(values > 0):
            raise ModelError(f"The amplitude of {self.name} must be positive; {amplitude} is not.")
        return np.log(values)

    def node(self, theta: FloatArray) -> np.ndarray:
        """The grid positions that hyperparameters (along the last axis) fall to."""
        position = (theta[..., self.thetas][..., : self.axes] / NODE_LIMIT + 1) / 2
        return (np.clip(position, 0, 1) * (self.grid.size - 1) + 0.5).astype(int)

    def amplitude(self, theta: FloatArray) -> FloatArray:
        """Its amplitude, for hyperparameters along the last axis."""
        if not isinstance(self.term.amplitude, Prior):
            return np.full(theta.shape[:-1], float(self.term.amplitude))
        deviate = theta[..., self.thetas.stop - 1]
        return np.exp(np.interp(deviate, AMPLITUDE_GRID, self.log_amplitudes))


@attrs.frozen(eq=False, slots=False)
class BoundModel(Component):
    """The components with their terms. The weights are the shapes', then each term's in turn."""

    kind: ClassVar[str] = "model"

    splits: tuple[Split, ...]
    split: SplitDistribution
    process: LatentProcess
    fill: Fill
    response: ResponseMap
    link: Link
    trend_terms: tuple[Term, ...]
    scale_terms: tuple[Term, ...]
    latent_terms: tuple[Term, ...]
    sampled_splits: int | None = attrs.field(default=None, kw_only=True, metadata={"format": 2})
    """If the pyramid was deepened after sampling, how many splits it had until then.

    The last latent terms are then shifts, one for each split.
    """
    shape_terms: tuple[Term, ...] = attrs.field(default=(), kw_only=True, metadata={"format": 3})
    """Those of the response map's varying fields. ``latents`` says which field each adds to."""
    fineness: int = attrs.field(default=0, kw_only=True, metadata={"format": 3})
    """Which of its grids the response map is tabulated on, or -1 if it is evaluated directly."""
    tail: StraightTail | None = attrs.field(default=None, kw_only=True, metadata={"format": 3})
    sandwich: Sandwich | None = attrs.field(default=None, kw_only=True, metadata={"format": 3})

    def as_sampled(self) -> "BoundModel":
        """Without what was added after sampling, which has no weights."""
        bound = attrs.evolve(self, tail=None, sandwich=None) if self.tail or self.sandwich else self
        if self.sampled_splits is None:
            return bound
        splits, terms = self.splits[: self.sampled_splits], self.latent_terms[: -len(self.splits)]
        return attrs.evolve(bound, splits=splits, latent_terms=terms, sampled_splits=None)

    def reported(self, draws: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The weights and the hyperparameters to answer with, from a sampler's draws."""
        weights = draws[..., : self.size]
        return self.sandwich(weights) if self.sandwich else weights, draws[..., self.size :]

    @functools.cached_property
    def levels(self) -> FloatArray:
        """The pyramid's levels, in increasing order."""
        return np.sort([level for split in self.splits for level in split.levels])

    @functools.cached_property
    def latents(self) -> int:
        """The number of latent processes."""
        return sum(map(self.split.latents, self.splits))

    @functools.cached_property
    def shapes(self) -> dict[str, Prior]:
        """The response map's learned parameters."""
        return dict(learned(self.response))

    @functools.cached_property
    def slots(self) -> tuple[Slot, ...]:
        """The terms in order, with their places."""
        slots: dict[str, Slot] = {}
        start, first_theta = len(self.shapes), 0
        for role, term, outputs in self._placed_terms():
            slot = Slot(role, term, outputs, start, first_theta)
            priors = (term.amplitude, *term.basis.hyperparameters().values())
            if any(isinstance(prior, Varying) for prior in priors):
                raise ModelError(
                    f"Only a field of a response map can vary, and {slot.name} is none."
                )
            if slot.axes > MAX_KERNEL_HYPERPARAMETERS:
                raise ModelError(
                    f"{slot.name} learns {slot.axes} kernel parameters, and the limit is "
                    f"{MAX_KERNEL_HYPERPARAMETERS}. Fix some, or give each kernel its own term."
                )
            if slot.name in slots:
                raise ModelError(f"Two terms of the {role} are named {term.name!r}.")
            slots[slot.name] = slot
            start, first_theta = slot.weights.stop, slot.thetas.stop
        return tuple(slots.values())

    def _placed_terms(self) -> Iterator[tuple[str, Term, tuple[int, ...]]]:
        yield from (("trend", term, (0,)) for term in self.trend_terms)
        yield from (("scale", term, (1,)) for term in self.scale_terms)
        for term in self.shape_terms:
            yield "shape", term, tuple(2 + self.latents + j for j in term.latents or ())
        sampled = sum(map(self.split.latents, self.splits[: self.sampled_splits]))
        for term in self.latent_terms:
            latents = range(sampled) if term.latents is None else term.latents
            yield "latent", term, tuple(2 + latent for latent in latents)

    @property
    def size(self) -> int:
        """The number of weights."""
        return int(self.slots[-1].weights.stop) if self.slots else len(self.shapes)

    @property
    def thetas(self) -> int:
        """The number of hyperparameters."""
        return int(self.slots[-1].thetas.stop) if self.slots else 0

    @property
    def outputs(self) -> int:
        """The number of additive predictors. The shapes have theirs last, if any of them varies."""
        return 2 + self.latents + len(self.shapes) * bool(self.shape_terms)

    @functools.cached_property
    def law(self) -> Law:
        """The response map's table, which is empty if it is evaluated directly."""
        return tabulate_law(self.response, -1 if self.shape_terms else self.fineness)  # type: ignore[no-any-return]

    @functools.cached_property
    def direct(self) -> DirectMap | None:
        """The response map itself, unless a table stands for it."""
        return None if self.law.tables.size else direct_map(self.response)

    @property
    def compiled_law(self) -> Law:
        """The base law that the loops see."""
        return LOGISTIC if self.direct else self.law

    def table_shapes(self, weights: FloatArray) -> FloatArray:
        """The two shape weights of each draw that the loops read, with zero for any they lack."""
        shapes, count = np.zeros((len(weights), 2)), 0 if self.direct else len(self.shapes)
        shapes[:, :count] = weights[:, :count]
        return shapes

    def deviates(self, weights: FloatArray, eta: FloatArray) -> FloatArray:
        """The normal variable behind each learned field, by draw and, if any varies, by row."""
        typical = weights[:, : len(self.shapes)].T[..., None]
        return typical + eta[2 + self.latents :] if self.shape_terms else typical

    def __getstate__(self) -> dict[str, Any]:
        """A table is larger than the rest of a fit, and can be made again."""
        return {name: value for name, value in vars(self).items() if name not in ("law", "direct")}

    def pyramid(self, sites: Predictors) -> Pyramid:
        """The compiled pyramid at some sites."""
        if "_shared_pyramid" in vars(self):
            return vars(self)["_shared_pyramid"]  # type: ignore[no-any-return]
        pyramid = tabulate_pyramid(self.splits, self.split, self.process, self.fill, sites)
        if len(pyramid.table_of) < sites.size:
            vars(self)["_shared_pyramid"] = pyramid
        return pyramid

    def settle(self, theta: FloatArray, predictors: Predictors) -> "BoundModel":
        """The model to predict with, given draws of the hyperparameters and the training rows."""
        typical = np.median(theta, axis=0)
        terms: dict[str, list[Term]] = {"trend": [], "scale": [], "latent": [], "shape": []}
        for slot in self.slots:
            basis = slot.term.basis.settle(slot.grid[slot.node(typical)].tolist(), predictors)
            terms[slot.role].append(attrs.evolve(slot.term, basis=basis))
        return attrs.evolve(self, **{f"{role}_terms": tuple(own) for role, own in terms.items()})  # type: ignore[arg-type]
