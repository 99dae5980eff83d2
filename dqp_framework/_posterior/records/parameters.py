"""What the components learned, under their own names."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dqp_framework._arrays import FloatArray
from dqp_framework._interfaces.prior import Prior
from dqp_framework._posterior.records.record import Record
from dqp_framework._posterior.records.tree import named_slots, variable_name
from dqp_framework.engine._model.slots import Slot

_PARTS = {
    "trend": "trend",
    "scale": "scale",
    "latent": "process",
    "shape": "response",
    "tilt": "tilt",
}


class Parameter(NamedTuple):
    """One number that a component learns."""

    label: str
    variable: str
    """Its name in the tree's ``posterior``."""
    slot: Slot | None
    """The term that it belongs to, unless it is a field of the response map."""
    place: int
    """Its place among the weights for such a field, and among the hyperparameters otherwise."""
    named: bool
    """Whether it is a field of a response map or a kernel that the user named."""
    deviates: FloatArray | None = None
    """Draws of its prior's normal variable, if it was learned before sampling."""


def parameters_of(record: Record) -> Iterator[Parameter]:
    """All but the coefficients, and what a dependence learned."""
    for place, name in enumerate(record.bound.shapes):
        named = not record.model.response.automatic
        yield Parameter(f"response.{name}", variable_name(name), None, place, named)
    for prefix, slot in named_slots(record.bound):
        part, fields = _PARTS[slot.role], slot.term.basis.hyperparameters()
        given = _has_kernel(slot.term.basis, getattr(getattr(record.model, part), "kernel", None))
        for axis, name in enumerate(fields):
            label = f"{part}.{'kernel' if given else slot.term.name}.{name}"
            yield Parameter(label, f"{prefix}_{name}", slot, slot.first_theta + axis, given)
        for name, (_, deviates) in slot.term.basis._estimates().items():
            label = f"{part}.{'kernel' if given else slot.term.name}.{name}"
            yield Parameter(label, f"{prefix}_{name}", slot, 0, True, deviates)
        if isinstance(slot.term.amplitude, Prior):
            label, place = f"{part}.{slot.term.name}.amplitude", slot.thetas.stop - 1
            yield Parameter(label, f"{prefix}_amplitude", slot, place, False)


def _has_kernel(basis: Any, kernel: Any) -> bool:
    """Whether a basis, or one that it wraps, was made from a kernel of that class."""
    if hasattr(basis, "basis"):
        return _has_kernel(basis.basis, kernel)
    own = getattr(getattr(basis, "estimate", None) or basis, "kernel", None)
    return kernel is not None and type(own) is type(kernel)


def parameter_table(record: Record, posterior: xr.Dataset) -> pd.DataFrame:
    """See :attr:`Fit.parameters`."""
    draws: dict[str, FloatArray] = {}
    for each in parameters_of(record):
        # Terms that share a kernel each learn its fields.
        label = each.label if each.label not in draws else f"{each.label}[{each.variable}]"
        draws[label] = posterior[each.variable].values
    for part in ("trend", "scale"):
        if (found := posterior.get(f"{part}_coefficients")) is not None:
            for i, term in enumerate(found[found.dims[-1]].values):
                draws[f"{part}.{term}"] = found.values[..., i]
    rows = {
        label: (values.mean(), values.std(), *np.quantile(values, [0.025, 0.975]))
        for label, values in draws.items()
    }
    kernel = getattr(record.model.dependence, "kernel", None)
    learned = record.conditioning.dependence.describe() if record.conditioning else {}
    spreads = record.conditioning.dependence.draws() if record.conditioning else {}
    for name, value in learned.items():
        own = spreads.get(name, np.full(1, np.nan))
        if kernel is not None and name.startswith(stem := f"{kernel.registered_name}_"):
            name = "kernel." + name.removeprefix(stem).replace("range[", "length_scale[")
        rows[f"dependence.{name}"] = (value, own.std(), *np.quantile(own, [0.025, 0.975]))
    columns = ["mean", "sd", "lower", "upper"]
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="parameter"), columns, float)
