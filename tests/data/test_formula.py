import numpy as np
import pandas as pd
import pytest
from formulaic.parser import DefaultFormulaParser
from numpy.testing import assert_allclose

from dqp_framework._data import prepare
from dqp_framework._data.language.expansion import expand
from dqp_framework._data.language.expressions import evaluate
from dqp_framework._data.terms.formula import parse_formula
from dqp_framework._errors import DataError

DATA = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (12, 4)), columns=list("yabc"))


@pytest.mark.parametrize(
    ("right", "terms", "intercept"),
    [
        ("1", [], True),
        ("0 + a", ["a"], False),
        ("a * b - 1", ["a", "b", "a:b"], False),
        ("a / b", ["a", "a:b"], True),
        ("a:b + c", ["c", "a:b"], True),
        (". - b", ["a", "c"], True),
        ("(a + b + c)**2 - a:b", ["a", "b", "c", "a:c", "b:c"], True),
        ("`a` + a + log( a ) + log(`a`)", ["a", "log(a)"], True),
        ("poly(a, 2):b", ["poly(a, 2)[1]:b", "poly(a, 2)[2]:b"], True),
    ],
)
def test_operators_expand_to_terms(right, terms, intercept):
    predictors = prepare(f"y ~ {right}", DATA).predictors
    assert [":".join(term) for term in predictors.terms] == terms
    assert predictors.intercept is intercept


@pytest.mark.parametrize(
    "name",
    ["a b", "km/h", "âge", "µg", "yield", "Sepal.Length", "it's", "a~b", "2020", "pi", "log", "in"],
)
def test_any_column_name_works(name):
    data = DATA[["y", "a"]].rename(columns={"a": name})
    for formula in (f"y ~ `{name}` + log(`{name}`)", f"y ~ . + log(`{name}`)"):
        predictors = prepare(formula, data).predictors
        assert predictors.names[0] == name
        assert list(predictors.sources.values()) == [(name,), (name,)]
        assert_allclose(predictors.points(), np.column_stack([DATA.a, np.log(DATA.a)]))
    assert prepare(f"`{name}` ~ .", data).schema.response == name


@pytest.mark.parametrize(
    "right",
    [
        "(c + a + b)**3",
        "(a:b + c)^2 - a:b:c + b:a",
        "(a + b) / c / d",
        "(c + d) %in% b",
        "a * b * (c + d) - 1 + 1",
        "-1 + (a + b):(b + a + log(c))",
        "(. - d)**2 + 0",
        "-a + (b - b) * c",
    ],
)
def test_terms_and_their_order_are_those_of_formulaic(right):
    context = {"__formulaic_variables_available__": list("abcd")}
    theirs = DefaultFormulaParser().get_terms(f"y ~ {right}", context=context).rhs
    expected = [tuple(factor.expr for factor in term.factors) for term in theirs]
    assert expand(right, list("abcd"))[0] == expected


def test_expansion_stops_at_the_limit_and_not_before():
    names = [f"x{k}" for k in range(2000)]
    assert len(parse_formula("y ~ .**4", names[:12]).terms) == 12 + 66 + 220 + 495
    # In full it would have 10**16 terms.
    with pytest.raises(DataError, match="limit of 100,000 terms"):
        parse_formula("y ~ .:.:.:.:.", names)


@pytest.mark.parametrize(
    ("right", "groups", "columns"),
    [
        (". - (1 | c)", [], "ab"),
        ("a + (1 | c) - (1 | c)", [], "a"),
        ("a + (1 | b / c) - (1 | b:c)", [("C(b)",)], "ab"),
        ("(1 | b) + (a | c) - (1 + a | c)", [("C(b)",)], "b"),
        ("a - (1 | b) + (1 | c)", [("C(c)",)], "ac"),
    ],
)
def test_a_group_can_be_subtracted(right, groups, columns):
    training = prepare(f"y ~ {right}", DATA)
    assert [grouping.by for grouping in training.groupings] == groups
    assert training.schema.columns == tuple(columns)


@pytest.mark.parametrize("formula", ["I(y - a) ~ a", "I(y - a) ~ I(y + a)", "y ~ a + y - y"])
def test_a_response_may_share_some_of_its_columns(formula):
    assert len(prepare(formula, DATA).predictors.names) == 1


def test_keywords_and_dotted_names_need_no_backticks():
    data = DATA.set_axis(["yield", "Sepal.Length", "µg", "class"], axis="columns")
    training = prepare("log(yield) ~ sqrt(Sepal.Length) + I(µg * class)", data)
    assert training.predictors.names == ("sqrt(Sepal.Length)", "I(µg * class)")
    assert_allclose(training.response.values, np.log(DATA.y))


def test_evaluate_gives_numpy_values():
    x = np.array([0.5, 2.0, np.nan])
    assert_allclose(evaluate("(depth + 5)**2 * exp(x)", {"depth": 1, "x": x}), 36 * np.exp(x))
    assert_allclose(evaluate("np.maximum(-x, -1) * pi", {"x": x}), [-np.pi / 2, -np.pi, np.nan])
    assert_allclose(evaluate("0 < x <= 1", {"x": x}), [1, 0, np.nan])
    assert evaluate("9**9**9", {}) == np.inf


def test_labels_can_be_compared():
    data = {"y": [1, 2, 4], "g": ["a", "b", "a"]}
    assert prepare("y ~ I(g != 'a')", data).predictors.points().ravel().tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    "expression",
    [
        "print(a)",
        "a.mean()",
        "np.cumsum(a)",
        "a[0]",
        "[k for k in a]",
        "'a' * 9",
        "log(a, b)",
        "a ^ 2",
        "1" + "0" * 400,
        "-" * 500 + "a",
        "center(a)",
    ],
    ids=lambda text: text[:20],
)
def test_everything_else_is_refused(expression):
    with pytest.raises(DataError, match="Compute the column first"):
        evaluate(expression, {"a": np.ones(2), "b": 2.0})


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a + b", "needs a response"),
        ("y ~ a +* b", "Cannot read"),
        ("y ~ (a", "Cannot read"),
        ("y ~ a | b", "Cannot read"),
        ("y ~ 2:a", r"inside I\(\)"),
        ("y ~ (a + b + c)**99", "up to order"),
        ("y ~ (a + b)**c", "up to order"),
        ("y ~ a ~ b", "Cannot read"),
        ("y ~ y", "among its own predictors"),
        ("log(y) ~ a + a:y", "among its own predictors"),
        ("y ~ a + I(y > 1.5)", "among its own predictors"),
        ("y ~ a + offset(y)", "among its own predictors"),
        ("y ~ (y | a)", "among its own predictors"),
        ("I(y - a) ~ y + a", "among its own predictors"),
        ("I(y - a) ~ I(y - a)", "among its own predictors"),
        ("y ~ bs(a, df=99):bs(b, df=99):poly(c, 11)", "limit of 100,000"),
        (f"y ~ bs(a, knots={list(range(200))})", "inner knots"),
        pytest.param(f"y ~ I({'a + ' * 3000}1)", "limit is 5,000 characters", id="long"),
        ("y ~ A", "Did you mean 'a'"),
        ("y ~ gamma(a)", "Compute the column first"),
        ("y ~ poly(a, 999999999)", "degree must be"),
        ("y ~ poly(a, 12)", "distinct values"),
        ("y ~ bs(a, df=999999999)", "df must be"),
        ("y ~ log(poly(a, 2))", "several columns"),
        ("C(y) ~ a", "one numeric column"),
    ],
)
def test_bad_formulas_are_explained(formula, message):
    with pytest.raises(DataError, match=message):
        prepare(formula, DATA)
