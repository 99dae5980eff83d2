"""The check of kernels."""

from typing import Any

import numpy as np
import pandas as pd

from dqp_framework._arrays import FloatArray
from dqp_framework._data import as_frame, prepare
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.context import Context
from dqp_framework._interfaces.kernel import Kernel
from dqp_framework.testing._verdicts import checking, fixed_versions, require, require_saving

_POINTS = 120
# The widest stays within the range of a latitude.
_REACHES = (0.1, 1.0, 4.0, 20.0, 85.0)


def check_kernel(kernel: Kernel, data: Any = None) -> None:
    """Check that the kernel is symmetric, positive definite, and 1 where its points are equal.

    Whatever it learns is tried at low, typical and high values.

    Args:
        kernel: The kernel.
        data: A table of predictors to try it on. By default, clouds of points of several sizes,
            in those of one, two and three dimensions that the kernel accepts.
    """
    with checking(kernel, Kernel):
        tables = _clouds(kernel) if data is None else [as_frame(data)]
        refusals = []
        for table in tables:
            context = _context(table)
            try:
                bound = kernel.bind(context)
            except ModelError as error:
                refusals.append(error)
                continue
            points = context.predictors.points()
            for fixed in fixed_versions(bound):
                _require_correlation(fixed, points)
            require_saving(bound, lambda it, at=points: fixed_versions(it)[0](at))  # type: ignore[misc]
        if len(refusals) == len(tables):
            raise AssertionError(f"it accepts none of the points; pass data=. {refusals[0]}")
        require_saving(kernel)


def _clouds(kernel: Kernel) -> list[pd.DataFrame]:
    rng = np.random.default_rng(0)
    named = [column for column in kernel.columns or () if isinstance(column, str)]
    choices = [named] if named else [["x1"], ["x1", "x2"], ["x1", "x2", "x3"]]
    return [
        pd.DataFrame(rng.uniform(-reach, reach, (_POINTS, len(names))), columns=names)
        for names in choices
        for reach in _REACHES
    ]


def _context(table: pd.DataFrame) -> Context:
    formula = "response_ ~ " + " + ".join(f"`{name}`" for name in table.columns)
    values = np.random.default_rng(0).normal(size=len(table))
    training = prepare(formula, table.assign(response_=values), resolution=0)
    return Context(training.predictors, training.response.values, training.response.weights)


def _require_correlation(kernel: Kernel, points: FloatArray) -> None:
    count, where = len(points), f"on {len(points)} points in {points.shape[1]} dimensions"
    matrix = np.asarray(kernel(points))
    require(matrix.shape == (count, count), f"its matrix {where} has shape {matrix.shape}.")
    require(np.isfinite(matrix), f"its matrix {where} is not finite. Is it defined at distance 0?")
    require(
        np.abs(np.diag(matrix) - 1) < 1e-8,
        f"it must be 1 where its two points are equal, got {np.diag(matrix)[0]:g}.",
    )
    require(np.abs(matrix - matrix.T) < 1e-10, f"its matrix {where} is not symmetric.")
    values = np.linalg.eigvalsh(matrix)
    require(
        values[0] > -1e-9 * values[-1],
        f"it is not positive definite: {where}, {kernel!r} has the eigenvalue {values[0]:.3g}.",
    )
    third = count // 3 + 1
    block = np.asarray(kernel(points[:third], points[1:]))
    require(
        block.shape == (third, count - 1) and np.allclose(block, matrix[:third, 1:], atol=1e-10),
        "the correlation of two points depends on the other points that are asked for.",
    )
    coordinates = np.asarray(kernel.coordinates(kernel.chosen(points)))
    require(
        coordinates.ndim == 2 and len(coordinates) == count and np.isfinite(coordinates).all(),
        "coordinates() must give one finite row for each point.",
    )
