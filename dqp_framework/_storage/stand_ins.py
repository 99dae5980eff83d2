"""Stand-ins for the names, text and attributes that netCDF would change or refuse.

Other programs see the stand-ins. The originals go in the file's description.
"""

import re
import unicodedata
import warnings
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from dqp_framework._errors import DQPWarning
from dqp_framework._posterior.records.tree import safe_name
from dqp_framework._storage import literals

_MOST_BYTES = 255
_NOT_TEXT = re.compile(r"[\0\ud800-\udfff]")
# Attributes that HDF5 or xarray reads for itself. netCDF's own begin with an underscore.
_RESERVED = ("CLASS", "DIMENSION_LIST", "NAME", "REFERENCE_LIST", "coordinates")


def _is_text(value: Any) -> bool:
    """Whether it is a string with no NUL and no lone surrogate."""
    return isinstance(value, str) and not _NOT_TEXT.search(value)


def _is_name(name: Hashable) -> bool:
    return (
        isinstance(name, str)
        and name.isprintable()
        and (name[:1].isalnum() or name[:1] == "_")
        and not (name.endswith(" ") or "/" in name)
        and len(name.encode()) <= _MOST_BYTES
        and unicodedata.is_normalized("NFC", name)
    )


def _is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "iu" or dtype in (np.float32, np.float64)


def _is_attribute(value: Any) -> bool:
    """Whether netCDF gives back an equal value."""
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.size > 1 and _is_numeric(value.dtype)
    if isinstance(value, int | float | np.number):
        return _is_numeric(np.asarray(value).dtype)
    return _is_text(value)


def _escaped(text: str) -> str:
    return text.encode("unicode_escape").decode()


def _shown(value: Any) -> Any:
    """What other programs get for an attribute: a flat sequence as it is, and all else as text."""
    if isinstance(value, list | tuple | np.ndarray) and np.iterable(value) and len(value):
        if all(isinstance(item, int | float | np.number) for item in value):
            value = np.asarray(value)
            if _is_numeric(value.dtype):
                return value
        elif all(map(_is_text, value)):
            return list(map(str, value))
    return str(value) if _is_text(str(value)) else _escaped(str(value))


def _new_names(odd: Iterable[Hashable], taken: Collection[Hashable]) -> dict[Hashable, str]:
    names: dict[Hashable, str] = {}
    for name in odd:
        used = {*map(str, taken), *names.values(), *_RESERVED}
        names[name] = safe_name(unicodedata.normalize("NFC", str(name))[:50], used)
    return names


def _owners(group: xr.Dataset) -> Iterator[tuple[Hashable | None, Any]]:
    """All that has attributes."""
    yield None, group
    yield from group.variables.items()


def _literal(key: Hashable, value: Any) -> Any:
    try:
        return literals.encode(value)
    except TypeError as error:
        message = f"A file cannot hold {error}, so the attribute {key!r} is saved as text."
        warnings.warn(message, DQPWarning, stacklevel=2)
        return str(value)


def substitute(group: xr.Dataset) -> tuple[xr.Dataset, dict[str, Any]]:
    """A group that netCDF holds exactly, and the JSON of what had to change, if anything did."""
    known = dict.fromkeys([*group.variables, *group.dims])
    names = _new_names((name for name in known if not _is_name(name)), known)
    group, escaped, attributes = group.rename(names).copy(), [], []
    for name, variable in list(group.variables.items()):
        labels = variable.values.ravel().tolist() if variable.dtype.kind in "OU" else []
        if all(isinstance(label, str) for label in labels) and not _is_text("".join(labels)):
            group[name] = _with_labels(variable, map(_escaped, labels))
            escaped.append(name)
    for name, owner in _owners(group):
        given = owner.attrs
        odd = (k for k in given if not _is_name(k) or k in _RESERVED or k.startswith("_"))
        keys, owner.attrs = _new_names(odd, given), {}
        for key, value in given.items():
            owner.attrs[keys.get(key, key)] = value if _is_attribute(value) else _shown(value)
            if key in keys or not _is_attribute(value):
                attributes.append(
                    [name, keys.get(key, key), *(_literal(key, x) for x in (key, value))]
                )
    renamed = {new: _literal(old, old) for old, new in names.items()}
    originals = {"names": renamed, "escaped": escaped, "attributes": attributes}
    return group, {kind: found for kind, found in originals.items() if found}


def restore(group: xr.Dataset, originals: Mapping[str, Any]) -> xr.Dataset:
    """The group that :func:`substitute` was given."""
    group = group.copy()
    owners = dict(_owners(group))
    for name, stand_in, key, value in originals.get("attributes", ()):
        owners[name].attrs.pop(stand_in, None)
        owners[name].attrs[literals.decode(key)] = literals.decode(value)
    for name in originals.get("escaped", ()):
        labels = (label.encode().decode("unicode_escape") for label in group[name].values.flat)
        group[name] = _with_labels(group.variables[name], labels)
    names = originals.get("names", {})
    return group.rename({new: literals.decode(old) for new, old in names.items()})


def _with_labels(variable: xr.Variable, labels: Iterable[str]) -> xr.Variable:
    values = np.array(list(labels), dtype=object).reshape(variable.shape)
    return xr.Variable(variable.dims, values, variable.attrs)
