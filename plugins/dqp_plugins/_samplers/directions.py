"""Directions in which the latents' weights move one site, or one neighbourhood of sites."""

from typing import NamedTuple

import numpy as np

from dqp_framework import FloatArray
from dqp_framework.engine import Target
from dqp_plugins._samplers.records import IntArray

_LOCAL = 24
_CONDITION = 1e6


class Directions(NamedTuple):
    """The first ``sites`` directions each move one site by 1, and invert the basis.

    They exist only when each latent is a single term of full rank.
    """

    steps: FloatArray
    """Term by direction by weight."""
    effects: FloatArray
    """Term by direction, after the first ``sites``, by site."""
    latents: IntArray
    """For each latent: its row in the arrays above, its term in the prior, its first weight."""
    sites: int

    @classmethod
    def of(cls, target: Target) -> "Directions":
        """The directions of each latent's widest term."""
        first, count = target.predictors.sites()[0], target.bound.latents
        latents = np.full((count, 3), -1, dtype=np.int64)
        bases: list[FloatArray] = []
        slots = list(zip(target.bound.slots, target.additive.designs, strict=True))
        copies = 0
        for number, (slot, design) in sorted(enumerate(slots), key=lambda item: item[1][0].width):
            if slot.role == "latent" and slot.width:
                for copy, output in enumerate(slot.outputs):
                    latents[output - 2] = (len(bases), number, slot.start + copy * slot.width)
                design, copies = design.take(first), copies + len(slot.outputs)
                bases.append(design.to_rows(design.values))
        if np.any(latents < 0):
            return cls(np.zeros((0, 0, 0)), np.zeros((0, 0, 0)), latents, 0)
        square = copies == count and all(basis.shape[1] == first.size for basis in bases)
        invertible = square and all(np.linalg.cond(basis) < _CONDITION for basis in bases)
        sites, width = first.size * invertible, max(basis.shape[1] for basis in bases)
        centres = np.linspace(0, first.size - 1, min(_LOCAL, width, first.size)).round().astype(int)
        steps = np.zeros((len(bases), sites + centres.size, width))
        effects = np.zeros((len(bases), centres.size, first.size))
        for row, basis in enumerate(bases):
            if invertible:
                steps[row, :sites] = np.linalg.inv(basis).T
            # These give the columns of the symmetric square root of the correlation matrix.
            local = basis[centres] / np.maximum(np.linalg.norm(basis, axis=0), 1e-100)
            steps[row, sites:, : basis.shape[1]], effects[row] = local, local @ basis.T
        return cls(steps, effects, latents, sites)
