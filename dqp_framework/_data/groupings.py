"""A formula's groups and a graph's areas, in terms of the evaluated variables."""

import itertools
from collections.abc import Mapping, Sequence

import attrs

from dqp_framework._data.factors import Factor
from dqp_framework._data.formula import Grouping, ParsedFormula, as_labels
from dqp_framework._data.graphs import Graph
from dqp_framework._data.predictors import Predictors
from dqp_framework._errors import DataError


def with_roles(
    factors: Sequence[Factor], parsed: ParsedFormula, graphs: Mapping[str, Graph]
) -> list[Factor]:
    """The formula's factors, with those that label groups or areas marked."""
    out, fixed = list(factors), set(itertools.chain(*parsed.terms))
    areas = {as_labels(name): graph.areas for name, graph in graphs.items()}
    labels = {text for grouping in parsed.groupings for text in grouping.by}
    for position, factor in enumerate(factors):
        text = factor.expression.text
        if text in {*areas, *labels} and set(factor.kinds) & set(parsed.response.names):
            raise DataError(f"The rows cannot be grouped by {text}, which reads the response.")
        if text in areas:
            out[position] = attrs.evolve(factor, role="area", categories=areas[text])
        elif text in labels and position not in fixed:
            out[position] = attrs.evolve(factor, role="group")
    return out


def name_groupings(
    parsed: ParsedFormula,
    factors: Sequence[Factor],
    predictors: Predictors,
    graphs: Mapping[str, Graph],
) -> tuple[Grouping, ...]:
    """The groupings, with the names of variables in place of the formula's expressions."""
    variables = {
        factor.expression.text: [
            name
            for name in predictors.names
            if name == factor.label or name.startswith(f"{factor.label}[")
        ]
        for factor in factors
    }

    def named(grouping: Grouping) -> Grouping:
        products = (itertools.product(*map(variables.__getitem__, t)) for t in grouping.terms)
        return grouping._replace(terms=tuple(itertools.chain(*products)))

    areas = (Grouping((as_labels(name),), edges=graph.edges) for name, graph in graphs.items())
    return (*map(named, parsed.groupings), *areas)
