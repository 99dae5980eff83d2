"""A model bound to data: everything that predicting from a vector of weights needs."""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors
from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.fill import Fill
from dqp_framework._interfaces.layout import Split
from dqp_framework._interfaces.link import Link
from dqp_framework._interfaces.prior import Prior, learned
from dqp_framework._interfaces.response import ResponseMap
from dqp_framework._interfaces.split import SplitDistribution
from dqp_framework._interfaces.structure import LatentProcess
from dqp_framework._interfaces.term import Term
from dqp_framework.engine._compiled.law import Law
from dqp_framework.engine._compiled.pyramid import Pyramid
from dqp_framework.engine._model.adjustments import Sandwich, StraightTail
from dqp_framework.engine._model.direct import LOGISTIC, DirectMap
from dqp_framework.engine._model.law_table import direct_map, tabulate_law
from dqp_framework.engine._model.slots import Placed, Slotted
from dqp_framework.engine._model.tabulate import tabulate_pyramid
from dqp_framework.engine._model.tilt import BoundTilt


@attrs.frozen(eq=False, slots=False)
class BoundModel(Component, Slotted):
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
    """In a file of format 2 whose pyramid gained splits after sampling, how many it had before.

    The last latent terms are then shifts, one for each split.
    """
    shape_terms: tuple[Term, ...] = attrs.field(default=(), kw_only=True, metadata={"format": 3})
    """Those of the response map's varying fields. ``latents`` says which field each adds to."""
    fineness: int = attrs.field(default=0, kw_only=True, metadata={"format": 3})
    """Which of its grids the response map is tabulated on, or -1 if it is evaluated directly."""
    tail: StraightTail | None = attrs.field(default=None, kw_only=True, metadata={"format": 3})
    sandwich: Sandwich | None = attrs.field(default=None, kw_only=True, metadata={"format": 3})
    tilt: BoundTilt | None = attrs.field(default=None, kw_only=True, metadata={"format": 3})
    """Its weights and hyperparameters follow the first stage's."""

    @functools.cached_property
    def first_stage(self) -> "BoundModel":
        """Without the tilt."""
        return attrs.evolve(self, tilt=None) if self.tilt else self

    def as_sampled(self) -> "BoundModel":
        """Without what was added after sampling."""
        bound = self.first_stage
        bound = (
            attrs.evolve(bound, tail=None, sandwich=None) if self.tail or self.sandwich else bound
        )
        if self.sampled_splits is None:
            return bound
        splits, terms = self.splits[: self.sampled_splits], self.latent_terms[: -len(self.splits)]
        return attrs.evolve(bound, splits=splits, latent_terms=terms, sampled_splits=None)

    def sampled(self, draws: FloatArray) -> FloatArray:
        """The columns of some draws that the sampler gave, which leaves out the tilt's."""
        first = self.first_stage
        own = np.r_[: first.size, self.size : self.size + first.thetas]
        return draws[..., own] if self.tilt else draws

    def reported(self, draws: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The weights and the hyperparameters to answer with, from the draws that are kept."""
        weights = draws[..., : self.size]
        for change in filter(None, (self.sandwich, self.tilt.undone if self.tilt else None)):
            weights = change(weights)
        return weights, draws[..., self.size :]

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

    def _placed_terms(self) -> Iterator[Placed]:
        yield from (("trend", term, (0,)) for term in self.trend_terms)
        yield from (("scale", term, (1,)) for term in self.scale_terms)
        for term in self.shape_terms:
            yield "shape", term, tuple(2 + self.latents + j for j in term.latents or ())
        sampled = sum(map(self.split.latents, self.splits[: self.sampled_splits]))
        for term in self.latent_terms:
            latents = range(sampled) if term.latents is None else term.latents
            yield "latent", term, tuple(2 + latent for latent in latents)
        for role, term, outputs in self.tilt._placed_terms() if self.tilt else ():
            yield role, term, tuple(self.first_outputs + output for output in outputs)

    @property
    def first_outputs(self) -> int:
        """The first stage's additive predictors. The shapes have theirs last, if any varies."""
        return 2 + self.latents + len(self.shapes) * bool(self.shape_terms)

    @property
    def outputs(self) -> int:
        """The number of additive predictors, with the tilt's."""
        return self.first_outputs + (self.tilt.outputs if self.tilt else 0)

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
        return typical + eta[2 + self.latents : self.first_outputs] if self.shape_terms else typical

    def __getstate__(self) -> dict[str, Any]:
        """A table is larger than the rest of a fit, and can be made again."""
        made_again = ("law", "direct", "first_stage")
        return {name: value for name, value in vars(self).items() if name not in made_again}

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
        terms: dict[str, list[Term]] = {"trend": [], "scale": [], "latent": [], "shape": []}
        for slot in self.first_stage.slots:
            terms[slot.role].append(slot.settled(theta, predictors))
        return attrs.evolve(self, **{f"{role}_terms": tuple(own) for role, own in terms.items()})  # type: ignore[arg-type]
