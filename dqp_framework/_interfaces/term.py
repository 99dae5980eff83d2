"""The form in which trends, scales and processes reach the engine: a basis and a prior."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

import attrs
import numpy as np
from scipy import sparse

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._data import Predictors
from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.context import Context
from dqp_framework._interfaces.prior import Prior, positive_or_prior


@attrs.frozen(eq=False)
class Design:
    """A basis evaluated at some rows, through a smaller set of nodes where that saves work."""

    values: FloatArray
    """Node by basis function."""
    interpolation: sparse.csr_array | None = None
    """Row by node: how each row draws on the nodes. ``None`` when the nodes are the rows."""
    offset: FloatArray | None = None
    """By row: what the term adds when its weights are zero."""
    unexplained: FloatArray | None = None
    """Node by feature. Each feature gets a fresh standard normal weight in every draw."""

    def to_rows(self, at_nodes: FloatArray) -> FloatArray:
        """Carry values from the nodes to the rows."""
        return at_nodes if self.interpolation is None else self.interpolation @ at_nodes

    def from_rows(self, by_row: FloatArray) -> FloatArray:
        """Sum values by row into the nodes: the transpose of :meth:`to_rows`."""
        return by_row if self.interpolation is None else self.interpolation.T @ by_row

    def take(self, rows: IntArray | slice) -> "Design":
        """The design of some of the rows."""
        offset = None if self.offset is None else self.offset[rows]
        matrix, nodes = self.interpolation, rows
        if matrix is not None:
            matrix, nodes = matrix[rows], slice(None)
            if matrix.nnz < len(self.values):
                nodes, columns = np.unique(matrix.indices, return_inverse=True)
                shape = (matrix.shape[0], nodes.size)
                matrix = sparse.csr_array((matrix.data, columns, matrix.indptr), shape=shape)
        unexplained = None if self.unexplained is None else self.unexplained[nodes]
        return Design(self.values[nodes], matrix, offset, unexplained)


class Basis(Component):
    """Functions of the predictors, fixed at fit time and saved with the fit.

    Their weights are independent standard normals, unless the basis learns hyperparameters.
    """

    __slots__ = ()
    kind: ClassVar[str] = "basis"

    truncated: bool = False
    """Whether it is the first part of a longer series, so that it can be too coarse."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of functions."""

    @abstractmethod
    def design(self, predictors: Predictors) -> Design:
        """The functions at some rows. No row's values may depend on the other rows."""

    def hyperparameters(self) -> Mapping[str, Prior]:
        """What :meth:`covariance` depends on, by name."""
        return {}

    def covariance(self, deviates: Sequence[float]) -> FloatArray:
        """The weights' covariance, with each hyperparameter at a deviate of its prior."""
        return np.eye(self.size)

    def _estimates(self) -> Mapping[str, tuple[Prior, FloatArray]]:
        """What was learned before it was built: each number's prior, and draws of its deviate."""
        return {}

    def coefficients(self, weights: FloatArray) -> Mapping[str, FloatArray]:
        """Interpretable coefficients by name, from weights that run along the last axis."""
        return {}

    def settle(self, deviates: Sequence[float], predictors: Predictors) -> "Basis":
        """The basis to predict with, given typical hyperparameters and the training rows."""
        return self

    def too_coarse(self, mean: FloatArray, spread: FloatArray) -> bool:
        """Whether the posterior calls for more functions.

        It gets the mean and standard deviation of each weight, less what the prior predicts for it
        from the earlier weights.
        """
        return False

    def finer(self, context: Context) -> "Basis":
        """A form with more functions, for a truncated basis that is too coarse; or itself."""
        return self

    def _rebuilt(self, context: Context, deviates: Sequence[float], growth: int) -> "Basis":
        """For far more rows: with ``growth`` times the functions, for these hyperparameters."""
        return self.finer(context) if self.truncated and growth > 1 else self

    def smooth_in(self) -> tuple[str, ...]:
        """The variables of which it is a flexible function; by default, none.

        Such a term is held at zero while a dependence first learns, since it could take the field.
        """
        return ()


@attrs.frozen(eq=False)
class Term(Component):
    """One additive part of a trend, a log scale or a latent process: ``amplitude · basis · w``."""

    kind: ClassVar[str] = "term"

    name: str
    basis: Basis
    amplitude: float | Prior = attrs.field(default=1.0, validator=positive_or_prior)
    latents: tuple[int, ...] | None = None
    """In a process, the latents that each get their own copy of the weights; by default, all."""
