"""Where each term's weights and hyperparameters lie among a model's."""

import functools
import math
from collections.abc import Iterable, Mapping

import attrs
import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.prior import Prior, Varying
from dqp_framework._interfaces.term import Term
from dqp_framework._limits import MAX_GRID_AXES
from dqp_framework.engine._compiled.weight_prior import AMPLITUDE_LIMIT, NODE_LIMIT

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
    """The additive predictor that each copy of its weights adds to; none for a tilt's shape."""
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

    @functools.cached_property
    def width(self) -> int:
        """The number of weights in one copy."""
        return self.term.basis.size

    @property
    def copies(self) -> int:
        """The number of copies of its weights."""
        return len(self.outputs) or 1

    @functools.cached_property
    def weights(self) -> slice:
        """All its weights, copy after copy."""
        return slice(self.start, self.start + self.width * self.copies)

    @functools.cached_property
    def thetas(self) -> slice:
        """Its basis's hyperparameters, and then its amplitude's if that is learned."""
        count = self.axes + isinstance(self.term.amplitude, Prior)
        return slice(self.first_theta, self.first_theta + count)

    @functools.cached_property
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

    def settled(self, theta: FloatArray, predictors: Predictors) -> Term:
        """The term to predict with, given draws of the hyperparameters and the training rows."""
        typical = self.grid[self.node(np.median(theta, axis=0))].tolist()
        return attrs.evolve(self.term, basis=self.term.basis.settle(typical, predictors))


Placed = tuple[str, Term, tuple[int, ...]]
"""A term with its role and its outputs."""


class Slotted:
    """Something whose weights are some shapes', and then each term's in turn."""

    @property
    def shapes(self) -> Mapping[str, Prior]:
        """The response map's learned parameters."""
        return {}

    def _placed_terms(self) -> Iterable[Placed]:
        raise NotImplementedError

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
            if slot.axes > MAX_GRID_AXES:
                raise ModelError(
                    f"{slot.name} learns {slot.axes} kernel parameters on a grid, and the limit is "
                    f"{MAX_GRID_AXES}. Fix some, or use the kernel in a trend or a scale."
                )
            if slot.name in slots:
                raise ModelError(f"Two terms of the {role} are named {term.name!r}.")
            slots[slot.name] = slot
            start, first_theta = slot.weights.stop, slot.thetas.stop
        return tuple(slots.values())

    @property
    def size(self) -> int:
        """The number of weights."""
        return int(self.slots[-1].weights.stop) if self.slots else len(self.shapes)

    @property
    def thetas(self) -> int:
        """The number of hyperparameters."""
        return int(self.slots[-1].thetas.stop) if self.slots else 0
