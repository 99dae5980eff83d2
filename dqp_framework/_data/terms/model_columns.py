"""What a model asks of a table besides its formula: a dependence's columns, and wrapped ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import pandas as pd

from dqp_framework._data.geography.place import Place
from dqp_framework._data.language.quoting import quote
from dqp_framework._data.language.syntax import Expression
from dqp_framework._data.tables.categories import read_labels
from dqp_framework._data.terms.factors import Factor
from dqp_framework._errors import DataError


def for_model(
    factors: list[Factor],
    frame: pd.DataFrame,
    beside: Sequence[str],
    spheres: Sequence[Sequence[str | int] | None],
) -> list[Factor]:
    """The formula's factors, response first, with what those arguments of ``prepare`` add."""
    # A place stands for its columns, unless a kernel reads them as degrees.
    placed = {name for factor in factors if factor.place for name in factor.place.columns}
    placed -= {name for pair in spheres for name in pair or ()}
    wanted = [name for name in beside if name not in placed]
    right = factors[1:] + _factors_beside(wanted, factors, frame)
    for pair in spheres:
        right = _on_sphere(pair, right, frame)
    return [factors[0], *right]


def with_sites(
    factors: list[Factor],
    terms: tuple[tuple[int, ...], ...],
    sites: Mapping[str, tuple[Sequence[Any], bool]],
) -> tuple[list[Factor], tuple[tuple[int, ...], ...]]:
    """The factors, response first, and the terms, with the columns that name a kernel's sites.

    ``sites`` has each column's labels, and whether a part other than the dependence reads it.
    """
    factors = list(factors)
    for name, (labels, needed) in sites.items():
        if name in factors[0].kinds or not name or "`" in name:
            raise DataError(f"A kernel cannot take its sites from {name!r}. Name another column.")
        known = tuple(read_labels(pd.Series(list(labels), dtype=object)))
        if len(set(known)) < len(known) or not all(isinstance(label, str) for label in known):
            raise DataError(f"The kernel's labels for {name!r} must be distinct, and not missing.")
        own = Factor(Expression.parse(quote(name)), {name: "category"}, (), known, "site")
        count = len({position for term in terms for position in term})
        place = next((i for i, f in enumerate(factors) if f.label == own.label), len(factors))
        if place > count and needed:
            factors, place, terms = (
                [f for f in factors if f.label != own.label],
                count + 1,
                (*terms, (count,)),
            )
            factors.insert(place, own)
        factors[place : place + 1] = [own]
    return factors, terms


def _factors_beside(
    names: Sequence[str], factors: list[Factor], frame: pd.DataFrame
) -> list[Factor]:
    """A factor for each name that is not yet one of the formula's, whose response comes first."""
    if own := [name for name in names if name in factors[0].kinds]:
        raise DataError(
            f"The dependence cannot read {own[0]!r}, which is the response. Name the columns that "
            "say where or when a row was observed."
        )
    if odd := [name for name in names if not name or "`" in name]:
        raise DataError(f"The dependence cannot read a column named {odd[0]!r}. Rename it.")
    labels = {factor.label for factor in factors}
    wanted = [name for name in dict.fromkeys(names) if name not in labels]
    found = [Factor.named(name, frame) for name in wanted]
    for name, factor in zip(wanted, found, strict=True):
        if name != factor.label:
            raise DataError(f"The dependence names {name!r}. Write it as {factor.label!r}.")
    return found


def _on_sphere(
    columns: Sequence[str | int] | None, factors: list[Factor], frame: pd.DataFrame
) -> list[Factor]:
    """The factors, with a kernel's two plain columns made a place, so that every part wraps them.

    The later of the two holds it, since a query that reads that one reads both.
    """
    labels = [factor.label for factor in factors]
    by_position: dict[str | int, str] = dict(enumerate(labels))
    names = [by_position.get(column, column) for column in columns or labels]
    plain: dict[str | int, int] = {
        f.label: i for i, f in enumerate(factors) if f.kinds == {f.label: "number"}
    }
    pair = [plain[name] for name in names if name in plain]
    if not len(names) == len(pair) == 2 or any(f.place and f.place.x == names[0] for f in factors):
        return factors
    place = Place.of_degrees(frame, *(labels[i] for i in pair))
    return [attrs.evolve(f, place=place) if i == max(pair) else f for i, f in enumerate(factors)]
