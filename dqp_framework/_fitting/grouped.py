"""Which groups a fit has: those of the formula, and categories too many to have weights."""

from typing import Any

import attrs

from dqp_framework._data import Predictors, TrainingData
from dqp_framework._data.formula import Grouping
from dqp_framework._parts import Parts
from dqp_framework._registry import built_in

# Categories become groups if there are more than the first number and they have few rows each,
# or if there are more than the second.
_MANY, _TOO_MANY, _FEW_ROWS = 200, 600, 20


def has_default_structure(model: Parts) -> bool:
    """Whether the trend and the scale are the default model's."""
    return (model.trend, model.scale) == (built_in("trend", "auto"), built_in("scale", "auto"))


def take_groups(model: Parts, training: TrainingData) -> tuple[tuple[Any, ...], TrainingData]:
    """The groupings as components, and the data without the terms that they stand in for."""
    predictors, groupings = training.predictors, list(training.groupings)
    pooled = {grouping.by[0] for grouping in groupings if grouping.edges is not None}
    if model.dependence.optional and has_default_structure(model):
        pooled |= _crowded(predictors._in_formula())
    taken = [term for term in predictors.terms if pooled.intersection(term)]
    effects: dict[tuple[str, ...], list[tuple[str, ...]]] = {}
    for term in taken:
        by = tuple(name for name in term if name in predictors.codes)
        effects.setdefault(by, []).append(tuple(name for name in term if name not in by))
    for by, terms in effects.items():
        groupings.append(Grouping(by, tuple(filter(None, terms)), () in terms))
    # An area's level has a part of its own, besides the one that it shares with its neighbours.
    own = {grouping.by for grouping in groupings if grouping.intercept and grouping.edges is None}
    groupings += [Grouping(g.by) for g in groupings if g.edges is not None and g.by not in own]
    left = attrs.evolve(predictors, terms=tuple(t for t in predictors.terms if t not in taken))
    made = tuple(built_in("covariance", "grouping", *grouping) for grouping in groupings)
    return made, attrs.evolve(training, predictors=left) if taken else training


def _crowded(predictors: Predictors) -> set[str]:
    counts = {name: len(labels) for name, labels in predictors.categories.items()}
    return {
        name
        for name, count in counts.items()
        if count > _TOO_MANY or (count > _MANY and count * _FEW_ROWS > predictors.size)
    }
