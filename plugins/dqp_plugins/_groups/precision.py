"""Solves, determinants and variances from a sparse precision matrix."""

import functools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dqp_framework import FloatArray

# Variances are exact unless more effects of one grouping than this are all tied together.
_MOST_COLOURS = 256


def _factorize(matrix: sparse.sparray, ordering: str) -> sparse.linalg.SuperLU:
    matrix = sparse.csc_array(matrix)
    # SciPy 1.15 factorises only with 32-bit indices.
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    return splu(matrix, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})


class Elimination:
    """An order in which to eliminate the unknowns of every matrix within one pattern.

    With ``A = L L'``, the variance of ``z'u`` is the squared length of ``L⁻¹z``. If ``z``'s entries
    are all tied in ``A``, that vector lies on one path of the elimination tree (Liu, 1990, "The
    role of elimination trees in sparse factorization"). Unknowns at one depth are never on one
    path, so they can share a column of ``L⁻ᵀ``, which leaves only a few columns.
    """

    def __init__(self, pattern: sparse.sparray, kinds: np.ndarray) -> None:
        """``pattern`` is positive definite. Unknowns of different ``kinds`` share no column."""
        factors = _factorize(pattern, "MMD_AT_PLUS_A")
        self.order = np.argsort(factors.perm_c)
        below = sparse.csc_array(sparse.tril(factors.L, -1))
        below.sort_indices()
        parents = np.where(
            np.diff(below.indptr), np.append(below.indices, 0)[below.indptr[:-1]], -1
        )
        kinds, size = kinds[self.order], kinds.size
        depths = np.zeros((size + 1, kinds.max() + 1), dtype=np.int64)
        for node in range(size - 1, -1, -1):
            depths[node] = depths[parents[node]]
            depths[node, kinds[node]] += 1
        depth = depths[np.arange(size), kinds] % _MOST_COLOURS
        colour = np.unique(kinds * _MOST_COLOURS + depth, return_inverse=True)[1]
        # Where two unknowns on a path must share, random signs leave the variance unbiased.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], size)
        self.sketch = sparse.csr_array((signs, (self.order, colour)))


class Precision:
    """A factorised precision matrix."""

    def __init__(self, matrix: sparse.sparray, elimination: Elimination) -> None:
        self._order, self._sketch = elimination.order, elimination.sketch
        ordered = sparse.csr_array(matrix)[self._order][:, self._order]
        self._factors = _factorize(ordered, "NATURAL")

    @property
    def log_determinant(self) -> float:
        return float(np.log(np.abs(self._factors.U.diagonal())).sum())

    def solve(self, right: FloatArray) -> FloatArray:
        """The covariance times a vector or a matrix."""
        out = np.empty(right.shape)
        out[self._order] = self._factors.solve(right[self._order])
        return out

    def errors(self, normals: FloatArray) -> FloatArray:
        """Columns with this precision, from columns of standard normals."""
        factors, nodes = self._factors, self._order[np.argsort(self._factors.perm_c)]
        right = np.empty(normals.shape)
        right[nodes] = factors.L @ (np.sqrt(np.abs(factors.U.diagonal()))[:, None] * normals[nodes])
        return self.solve(right)

    def root(self) -> FloatArray:
        """A narrow matrix ``R``, such that ``z'u`` has the variance ``|z'R|²``."""
        return self.errors(self._sketch.toarray())

    @functools.cached_property
    def kept_root(self) -> FloatArray:
        """:meth:`root`, for a matrix that is asked again and again."""
        return self.root()


def squared_lengths(design: sparse.csr_array, root: FloatArray) -> FloatArray:
    """Of each row of ``design @ root``, which is never held whole."""
    out, step = np.empty(design.shape[0]), 2**21 // root.shape[1] + 1
    for start in range(0, out.size, step):
        part = design[start : start + step] @ root
        out[start : start + step] = np.einsum("ij,ij->i", part, part)
    return out
