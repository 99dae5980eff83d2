"""Longitudes that a model reads as plain numbers, which do not wrap round."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from dqp_framework._arrays import FloatArray
from dqp_framework._data.geography import sphere
from dqp_framework._data.geography.place import LONGITUDE
from dqp_framework._data.language.quoting import quote
from dqp_framework._errors import DataWarning, warn


def plain_longitudes(
    variables: Mapping[str, FloatArray], plain: Collection[str]
) -> dict[str, FloatArray]:
    """Those of the ``plain`` columns whose name and values are a longitude's."""
    return {
        name: values
        for name, values in variables.items()
        if name in plain and LONGITUDE.fullmatch(name) and np.abs(values).max() <= 360
    }


def seam_hints(longitudes: Mapping[str, FloatArray]) -> Iterator[str]:
    """A sentence for each column of the training rows that is cut by a seam."""
    for name, values in longitudes.items():
        if sphere.straddles_seam(values):
            yield (
                f"The longitudes in {name!r} run from {values.min():g} to {values.max():g}, so "
                "places on the two sides of that seam are fitted as if they were far apart. "
                + _remedy(name)
            )


def warn_of_other_turns(
    ranges: Mapping[str, tuple[float, float]], asked: Mapping[str, FloatArray]
) -> None:
    """Warn of new longitudes that are a whole turn away from the training rows' ranges."""
    for name in ranges.keys() & asked.keys():
        (low, high), values = ranges[name], asked[name]
        outside = values[np.abs(values - (low + high) / 2) > 180]
        if (turned := outside[sphere.wrapped(outside, low) <= high]).size:
            warn(
                f"The longitude {turned[0]:g} in {name!r} is the training rows' "
                f"{sphere.wrapped(turned, low)[0]:g}, but this fit takes it for a place far away. "
                + _remedy(name),
                DataWarning,
                stacklevel=2,
            )


def _remedy(name: str) -> str:
    return f"Write geo({quote(name)}, lat) in the formula, in place of the two columns."
