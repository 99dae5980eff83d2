"""Which groups a fit has: those of the formula, and categories too many to have weights."""

from typing import Any

import attrs

from dqp_framework._data import Predictors, TrainingData
from dqp_framework._data.terms.formula import Grouping
from dqp_framework._fitting import policy
from dqp_framework._parts import Parts
from dqp_framework._registry import built_in


def take_groups(model: Parts, training: TrainingData) -> tuple[tuple[Any, ...], TrainingData]:
    """The groupings as components, and the data without the terms that they stand in for."""
    predictors, groupings = training.predictors, list(training.groupings)
    pooled = {grouping.by[0] for grouping in groupings if grouping.edges is not None}
    if model.dependence.optional and model.trend.automatic and model.scale.automatic:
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
    counts = {
        name: len(labels)
        for name, labels in predictors.categories.items()
        if name not in predictors.labelled
    }
    return {
        name
        for name, count in counts.items()
        if count > policy.TOO_MANY_CATEGORIES
        or (count > policy.MANY_CATEGORIES and count * policy.ROWS_A_CATEGORY > predictors.size)
    }
