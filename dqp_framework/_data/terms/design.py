"""The linear design matrix of a formula's terms."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from dqp_framework._arrays import FloatArray, IntArray
from dqp_framework._errors import DataError, ModelError
from dqp_framework._limits import MAX_JOINT_WEIGHTS

_Column = tuple[str, FloatArray]


def fewest_columns(
    terms: Sequence[tuple[str, ...]], categories: Mapping[str, Sequence[str]]
) -> int:
    """The design's width without the intercept, if every variable loses its first category."""
    return sum(math.prod(len(categories[n]) - 1 for n in term if n in categories) for term in terms)


def linear_design(
    size: int,
    terms: Sequence[tuple[str, ...]],
    intercept: bool,
    numeric: Mapping[str, FloatArray],
    codes: Mapping[str, IntArray],
    categories: Mapping[str, Sequence[str]],
) -> tuple[FloatArray, tuple[str, ...]]:
    """Build the matrix and its column names.

    A categorical variable loses its first category in a term exactly when the rest of that term
    is spanned by the columns before it. This is R's rule of marginality.
    """
    if (width := intercept + fewest_columns(terms, categories)) > MAX_JOINT_WEIGHTS:
        raise ModelError(
            f"A linear model of these terms has at least {width:,} weights, and the limit is "
            f"{MAX_JOINT_WEIGHTS:,}. Write a column of many categories as groups, as in (1 | g); "
            "or merge rare categories, or use fewer interactions."
        )
    columns: list[_Column] = []
    earlier: list[set[str]] = []
    if intercept:
        columns.append(("Intercept", np.ones(size)))
        earlier.append(set())
    for term in terms:
        block: list[_Column] = []
        for position, name in enumerate(term):
            rest = set(term) - {name}
            # Summing a term's columns over a categorical variable gives the term without it.
            spanned = name in codes and any(
                rest <= old and old - rest <= codes.keys() for old in earlier
            )
            own = [(name, numeric[name])] if name in numeric else []
            own = own or _indicators(name, codes[name], categories[name])[spanned:]
            block = _interact(block, own) if position else own
        columns += block
        earlier.append(set(term))

    matrix = np.empty((size, len(columns)))
    for position, (_, values) in enumerate(columns):
        matrix[:, position] = values
    return matrix, tuple(name for name, _ in columns)


def _indicators(name: str, codes: IntArray, labels: Sequence[str]) -> list[_Column]:
    if (codes < 0).any():
        raise DataError(
            f"{name!r} has a category unseen in the training data, for which a linear term has no "
            "coefficient. Remove those rows, or fit again with that category."
        )
    return [(f"{name}[{label}]", 1.0 * (codes == code)) for code, label in enumerate(labels)]


def _interact(left: list[_Column], right: list[_Column]) -> list[_Column]:
    return [(f"{a}:{b}", x * y) for b, y in right for a, x in left]
