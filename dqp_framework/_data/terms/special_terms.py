"""Groups, areas and varying slopes, in terms of the evaluated variables."""

import itertools
from collections.abc import Mapping, Sequence

import attrs

from dqp_framework._data.language.syntax import Expression
from dqp_framework._data.tables.graphs import Graph
from dqp_framework._data.terms.factors import Factor
from dqp_framework._data.terms.formula import Grouping, ParsedFormula, as_labels
from dqp_framework._data.terms.predictors import Predictors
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
    _refuse_response(parsed.response, factors)
    return out


def _refuse_response(response: Expression, factors: Sequence[Factor]) -> None:
    """A response of several columns may share some, as in ``I(after - before) ~ before``."""
    own = set(response.names) - {"pi"} or set(response.names)
    is_whole = own <= {factor.label for factor in factors}
    for factor in factors:
        reads_it = len(own) == 1 and own <= factor.kinds.keys()
        if reads_it or is_whole or factor.label == response.label:
            raise DataError(
                f"The response {response.label!r} is among its own predictors, so the fit would "
                f"only copy it. Take {' or '.join(map(repr, sorted(own)))} out of the right side."
            )


def name_groupings(
    parsed: ParsedFormula, predictors: Predictors, graphs: Mapping[str, Graph]
) -> tuple[Grouping, ...]:
    """The groupings, with the names of variables in place of the formula's expressions."""

    def named(grouping: Grouping) -> Grouping:
        choices = ([_variables(text, predictors) for text in term] for term in grouping.terms)
        terms = (term for choice in choices for term in itertools.product(*choice))
        return grouping._replace(terms=tuple(terms))

    areas = (Grouping((as_labels(name),), edges=graph.edges) for name, graph in graphs.items())
    return (*map(named, parsed.groupings), *areas)


def name_varying(parsed: ParsedFormula, predictors: Predictors) -> tuple[tuple[str, ...], ...]:
    """The variables of each ``varying(...)``."""
    found = []
    for texts in parsed.varying:
        slope, *others = (_variables(text, predictors) for text in texts)
        if len(slope) > 1 or slope[0] not in predictors.numeric:
            raise DataError(
                f"varying() needs one numeric predictor first, and {texts[0]} is not one. For a "
                "category, give a comparison such as I(kind == 'a')."
            )
        found.append((*slope, *itertools.chain(*others)))
    return tuple(found)


def _variables(text: str, predictors: Predictors) -> list[str]:
    label = Expression.parse(text).label
    return [name for name in predictors.names if name == label or name.startswith(f"{label}[")]
