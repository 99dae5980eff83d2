"""The linear design matrix of a formula's terms."""

from typing import TYPE_CHECKING

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._errors import DataError

if TYPE_CHECKING:
    from dqp_framework._data.predictors import Predictors

_Column = tuple[str, FloatArray]


def linear_design(predictors: "Predictors") -> tuple[FloatArray, tuple[str, ...]]:
    """Build the matrix and its column names.

    A categorical variable loses its first category in a term exactly when the rest of that term
    is spanned by the columns before it. This is R's rule of marginality.
    """
    columns: list[_Column] = []
    earlier: list[set[str]] = []
    if predictors.intercept:
        columns.append(("Intercept", np.ones(predictors.size)))
        earlier.append(set())
    for term in predictors.terms:
        block: list[_Column] = []
        for position, name in enumerate(term):
            rest = set(term) - {name}
            # Summing a term's columns over a categorical variable gives the term without it.
            spanned = any(rest <= old and old - rest <= predictors.codes.keys() for old in earlier)
            own = _coded(predictors, name, drop_first=spanned)
            block = _interact(block, own) if position else own
        columns += block
        earlier.append(set(term))

    matrix = np.empty((predictors.size, len(columns)))
    for position, (_, values) in enumerate(columns):
        matrix[:, position] = values
    return matrix, tuple(name for name, _ in columns)


def _coded(predictors: "Predictors", name: str, drop_first: bool) -> list[_Column]:
    if name in predictors.numeric:
        return [(name, predictors.numeric[name])]
    codes = predictors.codes[name]
    if (codes < 0).any():
        raise DataError(
            f"{name!r} has a category unseen in the training data, for which a linear term has no "
            "coefficient. Remove those rows, or fit again with that category."
        )
    labels = list(enumerate(predictors.categories[name]))[drop_first:]
    return [(f"{name}[{label}]", (codes == code).astype(np.float64)) for code, label in labels]


def _interact(left: list[_Column], right: list[_Column]) -> list[_Column]:
    return [(f"{a}:{b}", x * y) for b, y in right for a, x in left]
