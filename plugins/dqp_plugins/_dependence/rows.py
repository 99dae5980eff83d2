"""Kriging some rows, at one value of the parameters or averaged over a few."""

from typing import NamedTuple

import numpy as np

from dqp_framework import FloatArray
from dqp_plugins._dependence.covariance import Covariance
from dqp_plugins._dependence.kriging import Room, krige
from dqp_plugins._dependence.learning import variances

_BATCH_ENTRIES = 2**19
# A point that has no noise keeps this share of it, so that near ones leave a block definite.
_LEAST_NOISE = 1e-3


class Rows(NamedTuple):
    """Some blocks, with the points and the residuals that they read."""

    covariance: Covariance
    nugget: float | None
    points: FloatArray
    members: np.ndarray
    residuals: FloatArray
    noisy: FloatArray
    """By point: 1 if it has the noise, and 0 if it is the field alone."""

    def kriged(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The weights and the summaries that :func:`krige` gives."""
        (count, size), covariance = self.members.shape, self.covariance
        field, noise = variances(parameters, covariance.parts, self.nugget)
        noises = np.maximum(noise * np.maximum(self.noisy, _LEAST_NOISE), min(noise, 1e-8 * field))
        blocks, room = covariance.blocks(self.points, parameters[:-1], False), Room.of(size)
        weights, summaries = np.empty((count, size - 1)), np.empty((count, 2))
        for first in range(0, count, step := _BATCH_ENTRIES // size**2 + 1):
            own = self.members[rows := slice(first, first + step)]
            out = weights[rows], summaries[rows]
            packed = blocks.fill(own)
            krige(
                packed, own, field * blocks.relative(own) + noises[own], self.residuals, room, *out
            )
        return weights, summaries

    def averaged(self, nodes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean weights, and the standard deviation of the mixture about what those predict."""
        weights, summaries = map(np.array, zip(*map(self.kriged, nodes), strict=True))
        near = np.append(self.residuals, 0.0)[self.members[:, :-1]]
        means = np.sum(weights * near, axis=2)
        between = means.var(axis=0, ddof=len(nodes) > 1) * (1 + 1 / len(nodes))
        return weights.mean(axis=0), np.sqrt(np.mean(summaries[..., 0] ** 2, axis=0) + between)
