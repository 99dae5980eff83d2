"""Maps of a quantile, and of the probability of passing a threshold."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from dqp_framework._data import as_frame, check_levels
from dqp_framework._data.geography.place import Place
from dqp_framework._data.geography.shapes import active_shapes
from dqp_framework._data.language.syntax import Expression
from dqp_framework._data.tables.frames import column
from dqp_framework._data.terms.formula import parse_formula
from dqp_framework._data.terms.places import COORDINATES
from dqp_framework._errors import DataError, ModelError
from dqp_framework._plots import canvas
from dqp_framework._plots.curves import SWEEP
from dqp_framework._plots.scene import Scene, drawn, label_axis
from dqp_framework._plots.shapes import draw_shapes
from dqp_framework._posterior.queries.columns import Column, column_named
from dqp_framework._posterior.queries.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS = 50


@attrs.frozen(eq=False)
class Where:
    """The arguments that say where a map is drawn; see :meth:`Plots.surface`."""

    grid: Any
    x: str | None
    y: str | None
    at: Mapping[str, Any] | None
    data: Any


def draw_surface(fit: Posterior, level: float, where: Where, ax: "Axes | None") -> "Axes":
    """See :meth:`Plots.surface`."""
    levels = _one_level(level)
    label = f"{levels[0]:g} quantile of {fit._record.schema.response}"
    _check_grid(where.grid, "level")
    return _draw(fit, where, lambda grid: _only_level(fit.surface(grid, levels)), label, False, ax)


def draw_slope_surface(
    fit: Posterior, column: str | None, level: float, where: Where, ax: "Axes | None"
) -> "Axes":
    """See :meth:`Plots.slope_surface`."""
    schema = fit._record.schema
    varying = [
        [name for text in texts for name in Expression.parse(text).names]
        for texts in parse_formula(schema.formula, schema.columns).varying
    ]
    if column is None and not varying:
        raise ModelError("The formula has no varying(...). Name the column whose slope to draw.")
    name = column_named(schema, column or varying[0][0])
    others = next((names[1:] for names in varying if names[0] == name), [])
    places = {place.geometry: place.columns for place in schema.places}
    others = [column for other in others for column in places.get(other, (other,))]
    if where.grid is None and where.x is None and where.y is None:
        where = attrs.evolve(where, **dict(zip("xy", others, strict=False)))  # type: ignore[arg-type]
    levels = _one_level(level)
    label = f"slope in {name} of the {levels[0]:g} quantile of {schema.response}"
    return _draw(
        fit, where, lambda at: _only_level(fit.slope_surface(name, at, levels)), label, False, ax
    )


def _one_level(level: float) -> np.ndarray:
    if (levels := check_levels(level)).size != 1:
        raise ModelError(f"A map shows one level, got {levels.size}. Draw each on its own axes.")
    return levels


def _only_level(values: xr.DataArray) -> xr.DataArray:
    return values.squeeze("level_" if "level_" in values.dims else "level", drop=True)


def draw_exceedance(fit: Posterior, threshold: Any, where: Where, ax: "Axes | None") -> "Axes":
    """See :meth:`Plots.exceedance`."""
    _check_grid(where.grid, "threshold")
    if threshold is None:
        known = fit._record.training is not None or where.data is not None
        response = Scene.of(fit._record, where.data).response if known else None
        if response is None or np.isnan(response).all():
            raise DataError(
                "There are no responses to choose a threshold from, as in a fit saved without its "
                "data. Give threshold=, or rows with data=."
            )
        threshold = _short(np.nanquantile(response, 0.75), float(np.nanstd(response)))
    cut = f"{threshold:.10g}" if isinstance(threshold, int | float | np.number) else "threshold"
    label = f"P({fit._record.schema.response} > {cut})"
    return _draw(fit, where, lambda grid: fit.exceedance(grid, threshold), label, True, ax)


def _check_grid(grid: Any, number: str) -> None:
    """Refuse a number or a name in the grid's place, and say which argument takes it."""
    if np.isscalar(grid):
        meant = "x" if isinstance(grid, str) else number
        raise ModelError(f"The first argument is a grid, got {grid!r}. Write {meant}={grid!r}.")


def _short(value: float, spread: float) -> float:
    return round(float(value), 1 - int(np.floor(np.log10(spread)))) if spread else float(value)


def _draw(
    fit: Posterior,
    where: Where,
    compute: Callable[[Any], xr.DataArray],
    label: str,
    probability: bool,
    ax: "Axes | None",
) -> "Axes":
    style: Any = {"cmap": "cividis", "vmin": 0, "vmax": 1} if probability else {}
    if (shapes := _shapes(where.grid)) is not None:
        return draw_shapes(shapes, _over_rows(fit, where, compute), label, style, ax)
    if where.grid is None:
        columns, positions, values, held = _over_data(fit, where, compute)
    else:
        columns, positions, values, held = _over_grid(fit, where, compute)
    ax = canvas.axes(ax)
    along = [drawn(column, own) for column, own in zip(columns, positions, strict=True)]
    if len(columns) == 1:
        ax.plot(along[0], values, "o" if columns[0].discrete else "-", color=canvas.COLOURS[0])
        ax.set_ylabel(canvas.plain(label))
        if probability:
            ax.set_ylim(-0.02, 1.02)
    else:
        mesh = ax.pcolormesh(*along, values.T, shading="nearest", rasterized=True, **style)
        ax.figure.colorbar(mesh, ax=ax, label=canvas.plain(label))
        _mark_map(ax, columns[0], columns[1], rows=where.grid is None)
        _keep_shape(ax, columns[0], columns[1], fit._record.schema.places)
    for own, which in zip(columns, "xy", strict=False):
        label_axis(own, ax, which)
    canvas.caption(ax, held)
    return ax


def _mark_map(ax: "Axes", x: Column, y: Column, rows: bool) -> None:
    if rows:
        shown = canvas.shown_rows(x.positions.size)
        across, up = (drawn(column, column.positions[shown]) for column in (x, y))
        size = 10 / np.clip(shown.size / 300, 1, 9)
        ax.scatter(across, up, size, "white", edgecolors="black", linewidths=size / 25, alpha=0.8)


def _keep_shape(ax: "Axes", x: Column, y: Column, places: Sequence[Place]) -> None:
    """Give a map's two axes the same scale on the ground, unless that would make it a sliver."""
    in_degrees = {place.columns: place.seam is not None for place in places}
    if (x.name.lower(), y.name.lower()) in COORDINATES:
        in_degrees.setdefault((x.name, y.name), y.name.lower().startswith("lat"))
    alike = 1 / 4 < np.ptp(x.positions) / np.ptp(y.positions) < 4
    if alike and (x.name, y.name) in in_degrees:
        geographic = in_degrees[x.name, y.name] and np.abs(y.positions).max() <= 90
        ax.set_aspect(1 / np.cos(np.radians(y.positions.mean())) if geographic else 1)
        ax.locator_params("x", nbins=4)


def _arrange(names: list[str], x: str | None, y: str | None, places: Sequence[Place]) -> list[str]:
    """Up to two names: those asked for, else a pair of coordinates, else the first ones."""
    if x is not None and x == y:
        raise ModelError(f"x and y are both {x!r}. Name two different predictors.")
    spelt = {name.lower(): name for name in names}
    pair = next(([spelt[a], spelt[b]] for a, b in COORDINATES if {a, b} <= set(spelt)), [])
    pair = next((list(p.columns) for p in places if set(p.columns) <= set(names)), pair)
    spare = iter(name for name in dict.fromkeys(pair + names) if name not in (x, y))
    return [name for given in (x, y) if (name := given or next(spare, None)) is not None]


_Map = tuple[list[Column], list[np.ndarray], np.ndarray, str]


def _over_data(fit: Posterior, where: Where, compute: Callable[[Any], xr.DataArray]) -> _Map:
    scene = Scene.of(fit._record, where.data)
    x, y = (None if name is None else scene.find(name).name for name in (where.x, where.y))
    names = _arrange([column.name for column in scene.free(where.at)], x, y, scene.schema.places)
    columns = [scene.columns[name] for name in names]
    if not columns or not all(np.ptp(column.positions) for column in columns):
        raise ModelError(
            "A map needs predictors that vary. Draw this fit with plot.curves or plot.densities."
        )
    positions = [column.sweep(_CELLS if len(columns) == 2 else SWEEP) for column in columns]
    cells = np.meshgrid(*positions, indexing="ij")
    rows, held = scene.rows({n: c.ravel() for n, c in zip(names, cells, strict=True)}, where.at)
    return columns, positions, compute(_as_grid(rows)).values.reshape(cells[0].shape), held


def _as_grid(rows: pd.DataFrame) -> xr.Dataset:
    return xr.Dataset({name: ("_cell_", rows[name].to_numpy()) for name in rows.columns})


def _shapes(grid: Any) -> pd.Series | None:
    """The geometries of a GeoDataFrame or a GeoSeries."""
    return active_shapes(as_frame(grid)) if hasattr(type(grid), "sindex") else None


def _over_rows(fit: Posterior, where: Where, compute: Callable[[Any], xr.DataArray]) -> np.ndarray:
    if any(given is not None for given in (where.x, where.y, where.at, where.data)):
        raise ModelError("Each row has its own place and predictors. Leave out x, y, at and data.")
    schema = fit._record.schema
    table = schema.table(where.grid)
    rows = pd.DataFrame({name: column(table, name).array for name in schema.columns})
    return np.broadcast_to(compute(_as_grid(rows)).values, len(table))


def _over_grid(fit: Posterior, where: Where, compute: Callable[[Any], xr.DataArray]) -> _Map:
    if where.at is not None or where.data is not None:
        raise ModelError("grid says where every predictor is. Leave out at= and data=.")
    values, schema = compute(where.grid).squeeze(), fit._record.schema
    dims = [str(dim) for dim in values.dims]
    names = _arrange(dims, where.x, where.y, schema.places)
    if not dims or set(names) != set(dims):
        raise ModelError(
            f"The grid has the dimensions {dims}, and a map takes one or two, which x= and y= "
            "may name. Select along the others, as in grid.isel(time=0)."
        )
    columns = [
        Column.read(schema, values[name].to_series().rename(name))
        if name in schema.columns
        else Column(name, "number", _numbers(values[name]))
        for name in names
    ]
    orders = [np.argsort(column.positions) for column in columns]
    positions = [column.positions[order] for column, order in zip(columns, orders, strict=True)]
    return columns, positions, values.transpose(*names).values[np.ix_(*orders)], ""


def _numbers(axis: xr.DataArray) -> np.ndarray:
    return (axis.values if axis.dtype.kind in "fiu" else np.arange(axis.size)).astype(float)
