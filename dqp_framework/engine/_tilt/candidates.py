"""The evidence for one more term of a tilt, from the scores at a fit without it."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from dqp_framework._arrays import FloatArray
from dqp_framework._interfaces.prior import Prior
from dqp_framework._interfaces.term import Term
from dqp_framework.engine._tilt.search import Mode

_DEVIATES = special.ndtri((np.arange(40) + 0.5) / 40)


class Candidates:
    """Every product of a family and a term. Their information is taken as a Kronecker product."""

    def __init__(
        self,
        families: Mapping[str, FloatArray],
        terms: Sequence[Term],
        designs: Sequence[FloatArray],
        counts: FloatArray,
    ) -> None:
        """``families`` are by function, and by node and pile."""
        self.families, self.terms, self._axes = families, terms, []
        for term, design in zip(terms, designs, strict=True):
            count = len(term.basis.hyperparameters())
            if count:
                values, vectors = np.linalg.eigh(term.basis.covariance([0.0] * count))
                design = design @ (vectors * np.sqrt(np.maximum(values, 0.0)))
            centred = design - np.average(design, axis=0, weights=counts)
            values, vectors = np.linalg.eigh((centred.T * counts) @ centred)
            amplitude = term.amplitude
            own = amplitude.from_normal(_DEVIATES) if isinstance(amplitude, Prior) else [amplitude]
            turned = (centred @ vectors).T * counts
            self._axes.append((turned, np.maximum(values, 0.0), np.square(own)[:, None]))

    def log_odds(self, mode: Mode) -> FloatArray:
        """By family and term: for adding it, with its weights and amplitude integrated out."""
        point, counts = mode.point, mode.likelihood.counts
        residuals, shares = point.given - point.law, counts / counts.sum()
        law = np.broadcast_to(point.law, residuals.shape)
        found = np.empty((len(self.families), len(self.terms)))
        for f, functions in enumerate(self.families.values()):
            covariance = np.zeros((len(functions),) * 2)
            for sign, own in ((1, law), (-1, point.given)):
                means = own @ functions.T
                covariance += sign * ((functions * (shares @ own)) @ functions.T)
                covariance -= sign * (means.T * shares) @ means
            scores = residuals @ functions.T
            # Where the scores vary more than the model expects, chance could pass for a signal.
            values, vectors = np.linalg.eigh(covariance)
            scores = scores @ vectors
            values = np.maximum(values, shares @ scores**2)
            for t, (turned, squares, variances) in enumerate(self._axes):
                growth = 1 + variances * np.outer(squares, values).ravel()
                fits = variances * (turned @ scores).ravel() ** 2 / growth - np.log(growth)
                heights = 0.5 * fits.sum(axis=1)
                found[f, t] = heights.max() + np.log(np.mean(np.exp(heights - heights.max())))
        return found
