"""Draws as labelled arrays, in ArviZ's groups."""

import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import xarray as xr

from dqp_framework._arrays import FloatArray
from dqp_framework._data import Predictors, TrainingData
from dqp_framework._interfaces.prior import Prior, Varying
from dqp_framework._posterior.records.chains import Stats
from dqp_framework._posterior.records.diagnostics import Monitor
from dqp_framework._posterior.records.record import Record
from dqp_framework._version import __version__
from dqp_framework.engine._compiled.law import SHAPE_LIMIT
from dqp_framework.engine._model.additive import AdditivePredictors
from dqp_framework.engine._model.bound import BoundModel
from dqp_framework.engine._model.slots import Slot

RAW = "unconstrained_posterior"
_STATS = "sample_stats"
_STAT_TYPES: dict[str, type] = {"diverging": bool, "n_steps": int}
OFFSET = "offset(...)"
# More would fill the tree, and Fit.group_effects gives them all.
_MOST_CATEGORIES = 3000
_DRAW = ("chain", "draw")
_RESERVED = {"chain", "draw", "level", "site", "term", "scale_term", "row", "quantiles"}


def safe_name(name: str, taken: Collection[str] = ()) -> str:
    """A name that netCDF accepts, and that no dimension or other variable has."""
    safe = re.sub(r"[^\w]+", "_", name).strip("_")[:60] or "variable"
    while safe in taken or safe in _RESERVED:
        safe += "_"
    return safe


def variable_name(field: str) -> str:
    """That of a response map's field."""
    return field + "_" * (field in _RESERVED)


def named_slots(bound: BoundModel) -> Iterator[tuple[str, Slot]]:
    """Each with the prefix of its variables."""
    taken: set[str] = set()
    for slot in bound.slots:
        taken.add(name := safe_name(slot.name, taken))
        yield name, slot


def build_tree(record: Record, draws: FloatArray, monitor: Monitor, stats: Stats) -> xr.DataTree:
    """The tree of a run's draws, by chain, draw and parameter."""
    bound = record.bound
    weights, theta = bound.first_stage.reported(draws)[0], draws[..., bound.size :]
    coords = {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])}
    if bound.as_sampled() is not bound:
        monitor = Monitor(bound, monitor.sites, monitor.levels, record.seed)
    quantiles = record.support.clip(monitor.quantiles(draws)).swapaxes(2, 3)
    posterior = xr.Dataset(
        {"quantiles": ((*_DRAW, "level", "site"), quantiles)}, {**coords, "level": monitor.levels}
    )
    posterior = posterior.assign(
        _coefficients(record, weights) | _parameters(bound, weights, theta, monitor.sites)
    )
    sites = _sites(monitor.sites)
    posterior = posterior.assign_coords(site=sites["site"])
    stamp = {
        "inference_library": "dqp_framework",
        "inference_library_version": __version__,
        "formula": record.schema.formula,
        "sampler": record.sampler.registered_name,
        "dependence": record.dependence,
        "approximate": int(not record.sampler.exact),
        "partial": int(record.partial),
        "tuning_steps": record.warmup,
        **{name: text for name in ("doubts", "cut_short") if (text := getattr(record, name))},
    }
    groups = {
        "/": xr.Dataset(attrs=stamp),
        "posterior": posterior.assign_attrs(stamp),
        "sites": sites,
        RAW: xr.Dataset(_raw(bound, draws[..., : bound.size], theta), coords),
    }
    if stats:
        typed: dict[str, Any] = {
            n: (_DRAW, v.astype(_STAT_TYPES.get(n, float))) for n, v in stats.items()
        }
        groups[_STATS] = xr.Dataset(typed, coords)
    return xr.DataTree.from_dict(groups | _data_groups(record.require_training()))


def stats_in(tree: xr.DataTree) -> Stats:
    """The sampler's statistics, as :func:`build_tree` was given them."""
    found = tree.children[_STATS].data_vars if _STATS in tree.children else {}
    numbers = {n: v for n, v in found.items() if v.dims == _DRAW and v.dtype.kind in "biuf"}
    return {str(name): variable.values.astype(float) for name, variable in numbers.items()}


def add_by_row(tree: xr.DataTree, group: str, name: str, values: FloatArray) -> xr.DataTree:
    """Add a group with one variable, whose values are by draw of any chain and by training row."""
    coords = {axis: tree["posterior"][axis].values for axis in _DRAW}
    values = values.reshape(*(tree["posterior"].sizes[axis] for axis in _DRAW), -1)
    tree[group] = xr.Dataset({safe_name(name): ((*_DRAW, "row"), values)}, coords)
    return tree


def _pooled_categories(record: Record, shape: tuple[int, ...]) -> dict[str, FloatArray]:
    """Draws of the effects of the formula's categories, where those are fitted as groups."""
    history = record.history
    found: dict[str, FloatArray] = {}
    if history is None or history.conditioning.named or (table := history.effects()) is None:
        return found
    predictors, rng = history.predictors, np.random.default_rng(record.seed)
    for name, labels in predictors.categories.items():
        key = (predictors.sources[name][0], "Intercept")
        if key in table.index and len(labels) <= _MOST_CATEGORIES:
            for label, (mean, sd) in zip(labels, table.loc[key].to_numpy(), strict=True):
                found[f"{name}[{label}]"] = rng.normal(mean, sd, shape)
    return found


def _coefficients(record: Record, weights: FloatArray) -> dict[str, Any]:
    bound, variables = record.bound, {}
    for role, dimension in (("trend", "term"), ("scale", "scale_term")):
        found: dict[str, FloatArray] = {}
        for slot in (slot for slot in bound.slots if slot.role == role):
            for label, values in slot.term.basis.coefficients(weights[..., slot.weights]).items():
                found[label] = found.get(label, 0.0) + values
        found |= _pooled_categories(record, weights.shape[:2]) if role == "trend" else {}
        if found:
            stacked, dims = np.stack(list(found.values()), axis=-1), (*_DRAW, dimension)
            variables[f"{role}_coefficients"] = xr.DataArray(
                stacked, {dimension: list(found)}, dims
            )
    return variables


def _parameters(
    bound: BoundModel, weights: FloatArray, theta: FloatArray, sites: Predictors
) -> dict[str, Any]:
    found, by_site, flat = (
        {},
        {},
        weights.reshape(weights.shape[0] * weights.shape[1], weights.shape[2]),
    )
    first = bound.first_stage
    eta = AdditivePredictors.at(first, sites).forward(flat) if bound.shape_terms else flat
    deviates = np.clip(bound.deviates(flat, eta), -SHAPE_LIMIT, SHAPE_LIMIT)
    for (name, prior), own in zip(bound.shapes.items(), deviates, strict=True):
        values = prior.from_normal(own).reshape(*weights.shape[:2], -1)
        found[name] = values.mean(axis=2)
        if isinstance(prior, Varying) and bound.shape_terms:
            by_site[f"{name}_by_site"] = ((*_DRAW, "site"), values)
    for prefix, slot in named_slots(bound):
        for axis, (name, prior) in enumerate(slot.term.basis.hyperparameters().items()):
            found[f"{prefix}_{name}"] = prior.from_normal(slot.grid[slot.node(theta)[..., axis]])
        for name, (prior, own) in slot.term.basis._estimates().items():
            found[f"{prefix}_{name}"] = prior.from_normal(np.resize(own, weights.shape[:2]))
        if isinstance(slot.term.amplitude, Prior):
            found[f"{prefix}_amplitude"] = slot.amplitude(theta)
    return {variable_name(name): (_DRAW, values) for name, values in found.items()} | by_site


def _sites(sites: Predictors) -> xr.Dataset:
    """Each predictor at each site. A lone numeric predictor also labels the sites.

    As coordinates of the posterior, they would stop ArviZ 1 from summarising it.
    """
    lone = len(sites.names) == len(sites.numeric) == 1
    labels = sites.numeric[sites.names[0]] if lone else np.arange(sites.size)
    return xr.Dataset(_by_variable(sites, "site"), {"site": labels})


def _by_variable(predictors: Predictors, dimension: str) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    for name in predictors.names:
        if name in predictors.numeric:
            values = predictors.numeric[name]
        else:
            values = np.array(predictors.categories[name], dtype=object)[predictors.codes[name]]
        variables[safe_name(name, variables)] = (dimension, values, {"long_name": name})
    if predictors.offset is not None:
        offset = (dimension, predictors.offset, {"long_name": OFFSET})
        variables[safe_name(OFFSET, variables)] = offset
    return variables


def _data_groups(training: TrainingData) -> dict[str, xr.Dataset]:
    response = training.response
    observed = {safe_name(response.name): ("row", response.values, {"long_name": response.name})}
    return {
        "observed_data": xr.Dataset(observed),
        "constant_data": xr.Dataset(_by_variable(training.predictors, "row")),
    }


def _raw(bound: BoundModel, weights: FloatArray, theta: FloatArray) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    if bound.shapes:
        variables["shape_deviates"] = ((*_DRAW, "shape_axis"), weights[..., : len(bound.shapes)])
    for name, slot in named_slots(bound):
        if slot.width:
            shape = (*weights.shape[:2], slot.copies, slot.width)
            dims = (*_DRAW, f"{name}_copy", f"{name}_function")
            variables[f"{name}_weights"] = (dims, weights[..., slot.weights].reshape(shape))
        if theta[..., slot.thetas].shape[-1]:
            variables[f"{name}_deviates"] = ((*_DRAW, f"{name}_axis"), theta[..., slot.thetas])
    return variables


def flat_draws(bound: BoundModel, tree: xr.DataTree) -> FloatArray:
    """Chain by draw by weights and hyperparameters, from the named variables."""
    raw, shape = tree.children[RAW].dataset, tree["posterior"]["quantiles"].shape[:2]
    draws = np.empty((*shape, bound.size + bound.thetas))
    weights, theta = draws[..., : bound.size], draws[..., bound.size :]
    places = {"shape_deviates": weights[..., : len(bound.shapes)]}
    for name, slot in named_slots(bound):
        places |= {f"{name}_weights": weights[..., slot.weights]}
        places |= {f"{name}_deviates": theta[..., slot.thetas]}
    for name, place in places.items():
        if place.size:
            place[...] = raw[name].values.reshape(place.shape)
    return draws
