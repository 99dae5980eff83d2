"""The public names, parameters and flags are those of ``public_surface.txt``.

The listing only ever gains lines: run this file as a script to append the new ones. A signature
that gains optional parameters gets a second line, and must still satisfy its first.
"""

import ast
import contextlib
import importlib
import inspect
import io
import re
from inspect import Parameter
from pathlib import Path

import attrs
import pytest

import dqp_framework as dqp
import dqp_plugins
from dqp_framework._cli.arguments import parse
from dqp_framework._plots.accessor import Plots
from dqp_framework._registry import Registration
from dqp_framework.engine import Approximation, GaussianPrior, Target
from dqp_framework.testing import Simulation
from dqp_plugins.paper.study._command import main as study

LISTING = Path(__file__).with_name("public_surface.txt")
# docs/api/index.md states these exceptions to the promise.
UNSTABLE_MODULE = "dqp_framework.engine.loops"
STABLE_MEMBERS = {
    GaussianPrior: {"draw", "log_density", "precision"},
    Target: {
        *("size", "thetas", "prior", "predictors", "response"),
        *("log_density", "log_likelihood", "log_likelihood_and_gradient"),
    },
}
NOT_EXPORTED = {"Fit.plot": Plots, "components()[i]": Registration}
MADE_BY_THE_FRAMEWORK = {
    *(dqp.Context, dqp.Fit, dqp.Predictors, dqp.Residuals, dqp.Response, Approximation, Simulation),
    *STABLE_MEMBERS,
    *NOT_EXPORTED.values(),
}
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD, Parameter.VAR_POSITIONAL)


def public_modules():
    for package in (dqp, dqp_plugins):
        root = Path(package.__file__).parent
        for path in sorted(root.rglob("*.py")):
            name = ".".join(path.relative_to(root.parent).with_suffix("").parts)
            name = name.removesuffix(".__init__")
            if "._" not in name and name != UNSTABLE_MODULE:
                yield importlib.import_module(name)


def parameters(function):
    """As in ``(formula, data, *, seed=)``: without the annotations and the defaults' values."""
    signature = inspect.signature(function)
    kept = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else 0)
        for each in signature.parameters.values()
        if each.name != "self" and not each.name.startswith("_")
    ]
    return str(inspect.Signature(kept)).replace("=0", "=")


def is_ours(value):
    return getattr(value, "__module__", "").startswith("dqp_")


def members(cls):
    """The public attributes that the class itself gives to itself or to its instances."""
    stored = (
        node.attr
        for node in ast.walk(ast.parse(inspect.getsource(cls)))
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if getattr(node.value, "id", "") == "self"
    )
    fields = attrs.fields_dict(cls) if attrs.has(cls) else ()
    names = {*vars(cls), *inspect.get_annotations(cls), *fields, *stored}
    operators = {"__add__", "__call__", "__mul__"}
    return {name for name in names if not name.startswith("_") or name in operators}


def class_lines(name, cls):
    bases = [base for base in cls.__mro__[1:] if is_ours(base)]
    public = [base for base in bases if base.__name__ in (*dqp.__all__, *dqp_plugins.__all__)]
    built = not (cls in MADE_BY_THE_FRAMEWORK or issubclass(cls, Exception))
    parent = public[0] if public else cls.__base__
    is_a = f" is a {parent.__name__}" if public or issubclass(cls, Exception) else ""
    yield name + (parameters(cls) if built else "") + is_a
    own = set().union(*(members(each) for each in (cls, *bases) if each not in public))
    own = own.difference(*map(members, public)) & STABLE_MEMBERS.get(cls, own)
    for member in sorted(own):
        value = getattr(cls, member, None)
        if inspect.isroutine(value) and not is_ours(value) and callable(value):
            continue  # scikit-learn adds methods to its estimators
        call = parameters(value) if inspect.isfunction(value) or inspect.ismethod(value) else ""
        abstract = " is abstract" * getattr(value, "__isabstractmethod__", False)
        yield f"{name}.{member}{call}{abstract}"


def name_lines():
    for module in public_modules():
        for short in sorted(module.__all__):
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            if inspect.isclass(value) and is_ours(value):
                yield from class_lines(name, value)
            else:
                yield name + (parameters(value) if inspect.isfunction(value) else "")
    for name, cls in NOT_EXPORTED.items():
        yield from class_lines(f"dqp_framework.{name}", cls)


def help_of(command, *words):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        command([*words, "--help"])
    return text.getvalue()


def command_lines():
    helps = {"dqp": help_of(parse), "python -m dqp_plugins.paper.study": help_of(study)}
    for word in re.findall(r"^    ([a-z]+)\b", helps["dqp"], re.MULTILINE):
        helps[f"dqp {word}"] = help_of(parse, word)
    for command, text in helps.items():
        entries = re.findall(r"^  (-.*?)(?:  |$)", text, re.MULTILINE)
        for flag in sorted(re.findall(r"(?<!\S)--?[a-z][a-z-]*", " ".join(entries))):
            yield f"{command} {flag}"


def surface():
    built_ins = [entry for entry in dqp.components() if entry.provider == "dqp-framework"]
    registered = [f'{entry.kind} "{entry.name}"' for entry in built_ins]
    return [*name_lines(), *registered, *command_lines()]


def parsed(line):
    """The line without its parameters; and those, in order, as ``(name, kind, optional)``."""
    match = re.fullmatch(r"(\S+)\(([^()]*)\)( is .*)?", line)
    if match is None:
        return line, []
    function = eval(f"lambda {match[2].replace('=', '=0')}: None")
    return f"{match[1]}(){match[3] or ''}", [
        (each.name, each.kind, each.default is not each.empty or each.kind in VARIADIC)
        for each in inspect.signature(function).parameters.values()
    ]


def keeps(old, new):
    """Whether ``new`` has all the parameters of ``old``, unmoved, and only optional ones more."""
    before, after = ([each for each in side if each[1] in POSITIONAL] for side in (old, new))
    return (
        set(old) <= set(new)
        and after[: len(before)] == before
        and all(optional for _, _, optional in set(new) - set(old))
    )


def lost(listed, found):
    """The listed lines that no current one satisfies."""
    current = dict(map(parsed, found))
    return [
        line
        for line, (rest, old) in zip(listed, map(parsed, listed), strict=True)
        if rest not in current or not keeps(old, current[rest])
    ]


def unlisted(listed, found):
    return [line for line in found if line not in listed]


def read(listing):
    return listing.read_text(encoding="utf-8").splitlines()


def append_new_lines(listing, found):
    listed = read(listing)
    lines = [*listed, *unlisted(listed, found)]
    listing.write_text("\n".join(lines) + "\n", encoding="utf-8")


@pytest.fixture(scope="module")
def found():
    pytest.importorskip("sklearn")
    return surface()


def test_nothing_listed_is_lost_or_changed(found):
    assert lost(read(LISTING), found) == []


def test_nothing_becomes_public_without_being_listed(found):
    assert unlisted(read(LISTING), found) == []


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("C() is a Sampler", "C(*, rows=) is a Sampler"),
        ("f(a, b=)", "f(a, b=, c=)"),
        ("f(a, *, b=)", "f(a, c=, *, b=)"),
        ("f(*, a, b=)", "f(*, c=, b=, a)"),
        ("f(a, /)", "f(a, /, b=)"),
        ("f(a)", "f(a, *rest, **options)"),
        ("f(*rest, **options)", "f(*rest, a=, **options)"),
        ("f()[i].g(a)", "f()[i].g(a, b=)"),
    ],
)
def test_a_signature_may_gain_optional_parameters_and_is_then_listed_again(old, new):
    assert lost([old, new], [new]) == []
    assert unlisted([old], [new]) == [new]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        pytest.param("f(a)", "g(a)", id="function renamed"),
        pytest.param("C.a", "C.b", id="attribute renamed"),
        pytest.param("dqp fit --seed", "dqp fit --seeds", id="flag renamed"),
        pytest.param("f(a, b=)", "f(a)", id="parameter removed"),
        pytest.param("f(*, a=)", "f(**options)", id="parameter absorbed"),
        pytest.param("f(a, **options)", "f(a)", id="keywords removed"),
        pytest.param("f(a)", "f(b)", id="parameter renamed"),
        pytest.param("f(a, b)", "f(b, a)", id="reordered"),
        pytest.param("f(a, b=)", "f(a, c=, b=)", id="positional moved"),
        pytest.param("f(a, *rest)", "f(a, b=, *rest)", id="variadic moved"),
        pytest.param("f(a)", "f(a, b)", id="required positional added"),
        pytest.param("f(a)", "f(a, *, b)", id="required keyword added"),
        pytest.param("f(a=)", "f(a)", id="made required"),
        pytest.param("f(a)", "f(a=)", id="made optional"),
        pytest.param("f(a=)", "f(*, a=)", id="made keyword-only"),
        pytest.param("f(*, a=)", "f(a=)", id="made positional"),
        pytest.param("f(a)", "f(a, /)", id="made positional-only"),
        pytest.param("C.a", "C.a()", id="attribute made a method"),
        pytest.param("C.a()", "C.a", id="method made an attribute"),
        pytest.param("C.f(a)", "C.f(a) is abstract", id="made abstract"),
        pytest.param("C() is a Sampler", "C(a=) is a Kernel", id="other base"),
    ],
)
def test_any_other_change_is_rejected_even_if_it_is_listed(old, new):
    assert lost([old, new], [new]) == [old]


def test_updating_the_listing_keeps_every_old_line_in_place(tmp_path):
    listing = tmp_path / "listing.txt"
    listing.write_text("z\nf(a)\ngone\n", encoding="utf-8")
    for _ in range(2):
        append_new_lines(listing, ["added", "f(a, b=)", "z"])
        assert read(listing) == ["z", "f(a)", "gone", "added", "f(a, b=)"]


if __name__ == "__main__":
    append_new_lines(LISTING, surface())
