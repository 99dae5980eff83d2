"""What the known rows say of the effects at other rows."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from dqp_framework import FloatArray
from dqp_plugins._groups.equations import Solution
from dqp_plugins._groups.precision import squared_lengths


class Prediction(LinearOperator):
    """The map from the known residuals to the expected ``loadings @ v`` of each row.

    As a matrix it would have an entry for every pair of rows in a group.
    """

    def __init__(
        self,
        solution: Solution,
        loadings: sparse.csr_array,
        before: np.ndarray,
        without: np.ndarray,
    ) -> None:
        super().__init__(float, (before.size, solution.size))
        self._solution, self._loadings = solution, loadings
        # A barred row can be taken out of all the rows; from fewer, it is not reached.
        reach = np.where(
            (without >= 0) & (before < solution.size), np.minimum(before, without), before
        )
        ends = solution.ends[np.searchsorted(solution.ends, reach, "right") - 1]
        self._batches = [(int(end), np.flatnonzero(ends == end)) for end in np.unique(ends)]
        self.variance = np.empty(before.size)
        """By row, the variance about that expectation."""
        for end, rows in self._batches:
            precision = solution.given(end)
            root = precision.kept_root if end == solution.size else precision.root()
            self.variance[rows] = squared_lengths(loadings[rows], root)
        self._rows = np.flatnonzero((without >= 0) & (ends == solution.size))
        if self._rows.size:
            self._leave_out(without[self._rows])

    def _leave_out(self, barred: np.ndarray) -> None:
        """Leaving a row out is the same as giving it a free coefficient of its own."""
        solution, own = self._solution, self._loadings[self._rows]
        self._dummies = sparse.csr_array(solution.whitener[:, barred].T)
        self._ties = sparse.csr_array(self._dummies @ solution.white)
        root = solution.given(solution.size).kept_root
        tied, whole = squared_lengths(self._ties, root), self._dummies.power(2).sum(axis=1)
        both = squared_lengths(own + self._ties, root) - self.variance[self._rows] - tied
        self._gain = both / 2 / np.maximum(whole - tied, 1e-12 * whole)
        self.variance[self._rows] += self._gain * both / 2

    def _matmat(self, values: FloatArray) -> FloatArray:
        solution, out = self._solution, np.empty((self.shape[0], values.shape[1]))
        white = solution.whitener @ values
        moments, start = np.zeros((solution.white.shape[1], values.shape[1])), 0
        for end, rows in self._batches:
            moments += solution.white[start:end].T @ white[start:end]
            effects, start = solution.given(end).solve(moments), end
            out[rows] = self._loadings[rows] @ effects
        if self._rows.size:
            out[self._rows] -= self._gain[:, None] * (self._dummies @ white - self._ties @ effects)
        return out
