"""The arrays that the compiled samplers share."""

from typing import NamedTuple

import numpy as np

from dqp_framework import FloatArray
from dqp_framework.engine import Approximation, Target

IntArray = np.ndarray

_CONFOUNDED_WEIGHTS = 64


class Quadratic(NamedTuple):
    """The quadratic approximation of the log likelihood, in the leading weights.

    It is ``linear_termᵀw - wᵀ curvature w / 2``.
    """

    curvature: FloatArray
    linear_term: FloatArray
    confounded: IntArray
    """For each term, the terms whose weights follow when its hyperparameters move; then -1."""

    @classmethod
    def of(cls, target: Target, laplace: Approximation) -> "Quadratic":
        """List for each term the others that the data confound with it most, up to a budget."""
        slots, curvature, linear_term = target.bound.slots, laplace.curvature, laplace.pull
        covered = [slot for slot in slots if slot.weights.stop <= linear_term.size]
        spread = np.sqrt(np.diag(curvature) + 1)
        squared = (curvature / spread / spread[:, None]) ** 2
        confounded = np.full((len(slots), len(slots) + 1), -1, dtype=np.int64)
        for number, slot in enumerate(covered):
            sizes = np.array([other.weights.stop - other.start for other in covered])
            coupling = np.array([squared[slot.weights, other.weights].sum() for other in covered])
            chosen, room = [], _CONFOUNDED_WEIGHTS
            for other in np.argsort(-coupling / np.sqrt(sizes + 1), kind="stable"):
                if other != number and 0 < sizes[other] <= room:
                    chosen.append(other)
                    room -= sizes[other]
            confounded[number, : len(chosen)] = chosen
        return cls(np.ascontiguousarray(curvature), linear_term, confounded)


class Scratch(NamedTuple):
    """Room for a chain's moves to work in. Only ``joint`` carries over from one to the next."""

    joint: FloatArray
    """The factor of the approximate posterior's precision."""
    members: IntArray
    """The weights that follow a move of ``θ``: the confounded terms', and then the term's own."""
    group: FloatArray
    """The members' precision, partly factored."""
    term_factor: FloatArray
    """The factor of one term's precision."""
    linear_term: FloatArray
    """That of the members, given all other weights."""
    held: FloatArray
    """Those other weights, with zeros for the members."""
    solved: FloatArray
    """Room for a triangular solve among the members."""
    centre: FloatArray
    """The whitened mean of the Gaussian that a move turns about."""
    place: FloatArray
    """The present state, measured from that mean."""
    velocity: FloatArray
    """A random direction: the momentum, an ellipse's other axis, or a line."""
    latent_place: FloatArray
    latent_velocity: FloatArray
    """The two axes of one latent's ellipse, as values by site."""
    force: FloatArray
    """What kicks the momentum."""
    shift: FloatArray
    """How far each latent has moved along a direction."""
    trial: FloatArray
    """The proposed weights."""
    trial_theta: FloatArray
    bracket: FloatArray
    """A slice's lower end, its upper end and the last point tried."""
    quantiles: FloatArray
    """By site and level, while they are held."""
    bins: FloatArray
    """The masses of one site's bins."""

    @classmethod
    def of(cls, target: Target, quadratic: Quadratic) -> "Scratch":
        """Allocate the arrays."""
        bound, covered = target.bound, quadratic.linear_term.size
        sizes = [s.weights.stop - s.start for s in bound.slots if s.weights.stop <= covered]
        own = max([1, *sizes, *(slot.width for slot in bound.slots if slot.axes)])
        both, length = (
            own + _CONFOUNDED_WEIGHTS + len(bound.shapes),
            max(target.size, bound.latents),
        )
        sites = target.compiled.likelihood.rows.starts.size - 1
        return cls(
            joint=np.zeros((covered, covered)),
            members=np.zeros(both, dtype=np.int64),
            group=np.zeros((both, both)),
            term_factor=np.zeros((own, own)),
            **{name: np.zeros(both) for name in ("linear_term", "solved")},
            **{name: np.zeros(length) for name in ("centre", "place", "velocity", "shift")},
            **{name: np.zeros(target.size) for name in ("held", "force", "trial")},
            **{name: np.zeros(sites) for name in ("latent_place", "latent_velocity")},
            trial_theta=np.zeros(target.thetas),
            bracket=np.zeros(3),
            quantiles=np.zeros((sites, bound.levels.size)),
            bins=np.zeros(bound.levels.size + 1),
        )
