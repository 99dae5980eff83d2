"""The check of kernels."""

from typing import Any

import numpy as np
import pandas as pd

from dqp_framework._arrays import FloatArray
from dqp_framework._data import as_frame, prepare
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.component import components_in
from dqp_framework._interfaces.context import Context
from dqp_framework._interfaces.kernel import Kernel
from dqp_framework.testing._verdicts import checking, fixed_versions, require, require_saving

_POINTS, _MOST_POINTS = 120, 2000
# The widest stays within the range of a latitude.
_REACHES = (0.1, 1.0, 4.0, 20.0, 85.0)


def check_kernel(kernel: Kernel, data: Any = None) -> None:
    """Check that the kernel is symmetric and positive definite.

    Whatever it learns is tried at low, typical and high values.

    Args:
        kernel: The kernel.
        data: Your own points to try it on: a table of predictors, or an array with a row for each
            point. Of more than 2,000, that many are taken. By default they are clouds of several
            sizes, in those of one, two and three dimensions that the kernel accepts.
    """
    with checking(kernel, Kernel):
        tables = _clouds(kernel) if data is None else [_own(kernel, data)]
        refusals = []
        for table in tables:
            context = _context(table, kernel)
            try:
                bound = kernel.bind(context)
            except ModelError as error:
                if data is not None:
                    raise AssertionError(str(error)) from None
                refusals.append(error)
                continue
            points = context.predictors.points()
            for fixed in fixed_versions(bound):
                _require_covariance(fixed, points)
            require_saving(bound, lambda it, at=points: fixed_versions(it)[0](at))  # type: ignore[misc]
        if len(refusals) == len(tables):
            raise AssertionError(f"it accepts none of the points; pass data=. {refusals[0]}")
        require_saving(kernel)


def _own(kernel: Kernel, data: Any) -> pd.DataFrame:
    if isinstance(data, list | tuple) or (isinstance(data, np.ndarray) and not data.dtype.names):
        points = np.asarray(data, dtype=float).reshape(len(data), -1)
        named = [column for column in kernel.columns or () if isinstance(column, str)]
        plain = [f"x{k + 1}" for k in range(points.shape[1])]
        data = pd.DataFrame(points, columns=named if len(named) == len(plain) else plain)
    table = as_frame(data)
    return table.iloc[np.sort(np.random.default_rng(0).permutation(len(table))[:_MOST_POINTS])]


def _labels(kernel: Kernel) -> dict[str, Any]:
    parts = (each for each in components_in(kernel) if isinstance(each, Kernel))
    return {name: labels for each in parts for name, labels in each.labels().items()}


def _clouds(kernel: Kernel) -> list[pd.DataFrame]:
    rng = np.random.default_rng(0)
    named = [column for column in kernel.columns or () if isinstance(column, str)]
    choices = [named] if named else [["x1"], ["x1", "x2"], ["x1", "x2", "x3"]]
    sites = {name: rng.choice(labels, _POINTS) for name, labels in _labels(kernel).items()}
    return [
        pd.DataFrame(rng.uniform(-reach, reach, (_POINTS, len(names))), columns=names).assign(
            **sites
        )
        for names in choices
        for reach in _REACHES
    ]


def _context(table: pd.DataFrame, kernel: Kernel) -> Context:
    formula = "response_ ~ " + " + ".join(f"`{name}`" for name in table.columns)
    values = np.random.default_rng(0).normal(size=len(table))
    sites = {name: (labels, True) for name, labels in _labels(kernel).items()}
    training = prepare(formula, table.assign(response_=values), resolution=0, sites=sites)
    return Context(training.predictors, training.response.values, training.response.weights)


def _require_covariance(kernel: Kernel, points: FloatArray) -> None:
    count, where = len(points), f"on {len(points)} points in {points.shape[1]} dimensions"
    matrix = np.asarray(kernel(points))
    require(matrix.shape == (count, count), f"its matrix {where} has shape {matrix.shape}.")
    require(np.isfinite(matrix), f"its matrix {where} is not finite. Is it defined at distance 0?")
    variances, unit = np.diag(matrix), np.abs(matrix).max()
    require(
        variances.min() >= 0 and variances.max() > 0,
        f"it must be positive where its two points are equal, got {variances.min():g}.",
    )
    require(
        np.allclose(kernel.variances(points), variances, atol=1e-10 * unit),
        "variances() must give the diagonal of its matrix.",
    )
    require(np.abs(matrix - matrix.T) < 1e-10 * unit, f"its matrix {where} is not symmetric.")
    values = np.linalg.eigvalsh(matrix)
    require(
        values[0] > -1e-9 * values[-1],
        f"it is not positive definite: {where}, {kernel!r} has the eigenvalue {values[0]:.3g}.",
    )
    third = count // 3 + 1
    block = np.asarray(kernel(points[:third], points[1:]))
    require(
        block.shape == (third, count - 1)
        and np.allclose(block, matrix[:third, 1:], atol=1e-10 * unit),
        "the correlation of two points depends on the other points that are asked for.",
    )
    coordinates = np.asarray(kernel.coordinates(kernel.chosen(points)))
    require(
        coordinates.ndim == 2 and len(coordinates) == count and np.isfinite(coordinates).all(),
        "coordinates() must give one finite row for each point.",
    )
