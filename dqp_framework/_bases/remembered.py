"""Kernel bases on a grid that keep their values, for rows that come a piece at a time."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from dqp_framework._bases.conditional import WrappedBasis
from dqp_framework._bases.kernel import KernelBasis
from dqp_framework._data import Predictors
from dqp_framework._interfaces.term import Design, Term

_MOST_ENTRIES = 15_000_000


@attrs.frozen(eq=False)
class RememberedBasis(WrappedBasis):
    """Pieces of a table share most of their nodes, where the functions cost most to evaluate."""

    _kept: dict[str, Any] = attrs.field(factory=dict, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return RememberedBasis, (self.basis,)

    def design(self, predictors: Predictors) -> Design:
        assert isinstance(self.basis, KernelBasis)
        points, spread = self.basis.nodes(predictors)
        keys = pd.util.hash_pandas_object(pd.DataFrame(points), index=False).to_numpy()
        none = pd.Index(keys[:0]), np.empty((0, self.size))
        known, values = self._kept.get("nodes", none)
        if values.size > _MOST_ENTRIES:
            known, values = none
        if (new := known.get_indexer(keys) < 0).any():
            found = self.basis.at_points(points[new])[0]
            known, values = known.append(pd.Index(keys[new])), np.vstack([values, found])
            self._kept["nodes"] = known, values  # one assignment, since threads may share it
        columns = known.get_indexer(keys).astype(spread.indices.dtype)[spread.indices]
        shape = (predictors.size, len(values))
        return Design(values, sparse.csr_array((spread.data, columns, spread.indptr), shape))


def remembering(terms: Sequence[Term]) -> tuple[Term, ...]:
    """The terms, with such a basis in place of each that is on a grid."""
    return tuple(
        attrs.evolve(term, basis=RememberedBasis(term.basis))
        if type(term.basis) is KernelBasis and term.basis.spacing is not None
        else term
        for term in terms
    )
