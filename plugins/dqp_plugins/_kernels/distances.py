"""A kernel on distances that were worked out beforehand, as along rivers or on a tree."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np
import pandas as pd

from dqp_framework import (
    Component,
    Context,
    FloatArray,
    Kernel,
    LogNormalPrior,
    ModelError,
    StationaryKernel,
)
from dqp_framework.engine.loops import at_deviates, learned
from dqp_plugins._fields import as_kernel
from dqp_plugins._kernels.stationary import Exponential

_LANDMARKS, _DIMENSIONS, _CHECKED_SITES = 300, 8, 2500


@attrs.frozen(eq=False, slots=False, repr=False)
class Distances(Component):
    """A square table of them, with one label for each row and column."""

    kind: ClassVar[str] = "covariance"

    labels: tuple[Any, ...]
    values: FloatArray

    def __repr__(self) -> str:
        return f"<distances between {len(self.labels):,} sites>"

    @functools.cached_property
    def embedding(self) -> FloatArray:
        """Points that are about as far apart.

        See de Silva and Tenenbaum (2004), "Sparse multidimensional scaling using landmark points".
        """
        marks = np.random.default_rng(0).permutation(len(self.values))[:_LANDMARKS]
        own = self.values[:, marks]
        squares = np.where(np.isfinite(own), own, 2 * own[np.isfinite(own)].max()) ** 2
        products = -0.5 * (squares - squares[marks].mean(axis=0))
        products -= products.mean(axis=1, keepdims=True)
        values, vectors = (a[..., -_DIMENSIONS:] for a in np.linalg.eigh(products[marks]))
        kept = values > 1e-9 * values[-1]
        return products @ (vectors[:, kept] / np.sqrt(values[kept]))  # type: ignore[no-any-return]


def _as_distances(table: Any) -> Distances:
    if isinstance(table, Distances):
        return table
    if not isinstance(table, pd.DataFrame):
        raise ModelError(
            "Precomputed takes a square DataFrame whose index and columns are the sites' labels; "
            f"got a {type(table).__name__}. Write pd.DataFrame(matrix, labels, labels)."
        )
    # A table that was read from a file has its columns' labels as text.
    rows, columns = (pd.Index([str(label) for label in axis]) for axis in table.axes)
    if rows.has_duplicates or columns.has_duplicates or set(rows) != set(columns) or rows.size < 2:
        odd = [*rows[rows.duplicated()], *columns[columns.duplicated()]]
        odd += sorted(set(rows) ^ set(columns))
        raise ModelError(
            "Precomputed needs a square table of two or more sites, with each label once in its "
            f"index and once in its columns. This one has the shape {table.shape}, and these "
            f"labels are repeated or unmatched: {odd[:5]}."
        )
    try:
        values = table.to_numpy(dtype=float, na_value=np.nan)[:, columns.get_indexer(rows)]
    except (TypeError, ValueError) as error:
        raise ModelError(f"Precomputed: the distances must be numbers ({error}).") from None
    faults = {
        "is missing; give sites that are not connected an infinite one": np.isnan(values),
        "is negative": values < 0,
        "is not 0, so the table may hold similarities": np.diag(np.diag(values) != 0),
        "differs from that back, so the table is not symmetric": ~np.isclose(values, values.T),
    }
    for fault, where in faults.items():
        for i, j in np.argwhere(where)[:1]:
            raise ModelError(f"Precomputed: the distance from {rows[i]!r} to {rows[j]!r} {fault}.")
    labels = (x if isinstance(x, str | int | float) else str(x) for x in table.index.tolist())
    return Distances(tuple(labels), np.ascontiguousarray(values / 2 + values.T / 2))


@attrs.frozen
class Precomputed(Kernel):
    """A stationary kernel's correlation, at distances that a table gives.

    Not every profile makes a valid covariance of every table. The exponential does so for distances
    along a tree, such as a river network or a phylogeny. A fit refuses a pair that does not.

    Args:
        distances: A square DataFrame, labelled by site. It must have every site that is fitted or
            predicted. Sites that are not connected are an infinite distance apart.
        column: The data column that holds each row's label. It need not be in the formula, and no
            other part of the model takes it for a category.
        profile: The stationary kernel, or its name. Its ``length_scale`` is in the table's unit;
            left out, that is learned relative to the typical distance.
    """

    distances: Distances = attrs.field(converter=_as_distances)
    column: str = attrs.field()
    profile: StationaryKernel = attrs.field(default=Exponential(), converter=as_kernel)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.column, str):
            raise ModelError(f"Precomputed: column is the name of a column, got {self.column!r}.")
        profile = self.profile
        if not isinstance(profile, StationaryKernel) or isinstance(profile.length_scale, tuple):
            raise ModelError(
                f"Precomputed: profile must be a stationary kernel with one length scale, got "
                f"{profile!r}."
            )
        if self.columns is None:
            object.__setattr__(self, "columns", (self.column,))

    def labels(self) -> Mapping[str, Sequence[Any]]:
        return {self.column: self.distances.labels}

    def _sites(self, points: FloatArray) -> np.ndarray:
        return np.clip(np.rint(points[:, 0]), 0, len(self.distances.labels) - 1).astype(np.intp)

    @property
    def _length(self) -> float:
        if self.profile.length_scale is None:
            raise ModelError("Precomputed needs a profile with a length_scale outside a model.")
        return self.profile.length_scale  # type: ignore[return-value]

    def coordinates(self, points: FloatArray) -> FloatArray:
        return self.distances.embedding[self._sites(points)] / self._length

    def variances(self, points: FloatArray) -> FloatArray:
        return np.ones(len(points))

    def matrix(self, left: FloatArray, right: FloatArray) -> FloatArray:
        distances = self.distances.values[self._sites(left)[:, None], self._sites(right)]
        return self.profile.correlation(np.minimum(distances / self._length, 1e6))

    def bind(self, context: Context) -> Self:
        if self.column not in context.predictors.labelled:
            raise ModelError(
                f"Precomputed reads {self.column!r}, which this part of the model is not given. "
                "Add it to the part's columns=, or leave those out."
            )
        profile, values = self.profile, self.distances.values
        if profile.length_scale is None:
            some = values[:: len(values) // _LANDMARKS + 1]
            some = some[np.isfinite(some) & (some > 0)]
            typical = float(np.median(some)) if some.size else 1.0
            profile = attrs.evolve(profile, length_scale=LogNormalPrior(0.4 * typical, 1.0))
        _require_covariance(self.distances, profile)
        return attrs.evolve(self, columns=(context.owners.index(self.column),), profile=profile)


@functools.lru_cache(maxsize=4)
def _require_covariance(distances: Distances, profile: StationaryKernel) -> None:
    sites = np.random.default_rng(0).permutation(len(distances.labels))[:_CHECKED_SITES]
    count = len(list(learned(profile)))
    for deviate in (0.0, 2.0, -2.0)[: 1 + 2 * bool(count)]:
        own = at_deviates(profile, [deviate] * count)
        scaled = distances.values[np.ix_(sites, sites)] / np.asarray(own.length_scale, float)
        matrix = own.correlation(np.minimum(scaled, 1e6))
        try:
            np.linalg.cholesky(matrix + 1e-6 * np.eye(sites.size))
        except np.linalg.LinAlgError:
            raise ModelError(
                f"These distances make no valid covariance under {own!r}: the matrix is not "
                f"positive definite, with the eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}, so "
                "some sum of sites would have a negative variance. Smooth profiles need "
                "straight-line distances, and Exponential needs those or a tree's; the shortest "
                "paths of a network with loops may suit neither. Use Exponential, a shorter length "
                "scale, or resistance distances."
            ) from None
