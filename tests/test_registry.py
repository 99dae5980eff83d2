"""Plug-ins installed in a scratch folder, and found by their entry points."""

import importlib
import shutil
import sys

import attrs
import pytest

import dqp_framework as dqp
import dqp_plugins as p
from dqp_framework import _registry
from dqp_framework._interfaces.component import DEFINED

KERNEL = """
import attrs, numpy as np, dqp_framework as dqp

@attrs.frozen
class Wave(dqp.StationaryKernel):
    def correlation(self, distance):
        return np.exp(-distance)
"""
HOOK = """
@dqp.hookimpl
def dqp_components():
    return [Wave]
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Install a plug-in from its source, or with ``None`` remove it, as if for a new process."""
    monkeypatch.syspath_prepend(tmp_path)

    def forget():
        for name in [name for name in sys.modules if name.startswith("plug_")]:
            del sys.modules[name]
        for key in [key for key in DEFINED if key[1] == "wave" or key[2].startswith("plug_")]:
            del DEFINED[key]
        importlib.invalidate_caches()
        _registry._installed.cache_clear()

    def write(name, source):
        record = tmp_path / f"plug_{name}-1.dist-info"
        if source is None:
            shutil.rmtree(record)
        else:
            record.mkdir(exist_ok=True)
            (record / "METADATA").write_text(f"Name: plug-{name}\nVersion: 1\n")
            (record / "entry_points.txt").write_text(f"[dqp_framework]\nplugin = plug_{name}\n")
            (tmp_path / f"plug_{name}.py").write_text(source)
        forget()

    forget()
    yield write
    forget()


def test_a_plug_in_is_found_with_its_provider(install):
    install("a", KERNEL + HOOK)
    assert ("kernel", "wave", "plug-a") in [entry[:3] for entry in dqp.components()]
    assert dqp.create("kernel", "wave", 2.0).length_scale == 2.0


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import no_such_library", "no_such_library"),
        ("def (", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        (KERNEL + HOOK.replace("dqp_components", "dqp_component"), "unknown hook 'dqp_component'"),
        (KERNEL + HOOK.replace("@dqp.hookimpl", ""), "marked @hookimpl"),
        (KERNEL + HOOK.replace("[Wave]", "[Wave, int]"), "not a subclass"),
        (KERNEL + HOOK.replace("[Wave]", "[Wave, type('Wave', (Wave,), {})]"), "two of its"),
        (KERNEL + HOOK.replace("[Wave]", "1 / 0"), "ZeroDivisionError"),
    ],
    ids=lambda value: value if len(value) < 30 else "source",
)
def test_a_broken_plug_in_is_named_and_stops_no_other(install, source, cause):
    install("broken", source)
    install("good", KERNEL + HOOK)
    with pytest.warns(dqp.DQPWarning, match=f"'plug-broken'.*{cause}") as caught:
        providers = {entry.provider for _ in range(2) for entry in dqp.components()}
    assert len(caught) == 1
    assert {"plug-good", "dqp-framework"} <= providers
    assert "plug-broken" not in providers
    with pytest.raises(dqp.PluginError, match="plug-broken"):
        dqp.create("kernel", "absent")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("imported_first", [False, True])
def test_a_plug_in_may_use_the_registry_while_it_is_imported(install, imported_first):
    install("a", f"{KERNEL}\nREADY = dqp.Model(response='normal')\ndqp.register(Wave)\n{HOOK}")
    if imported_first:
        importlib.import_module("plug_a")
    assert type(dqp.create("kernel", "wave")).__module__ == "plug_a"
    assert type(dqp.create("kernel", "plug-a:wave")).__module__ == "plug_a"
    assert _registry.registry().clashes() == []


def test_a_clash_names_both_providers_and_can_be_settled(install):
    install("a", KERNEL + HOOK)
    install("b", KERNEL + HOOK)
    with pytest.raises(dqp.PluginError, match=r"(?=.*'plug-a:wave')(?=.*'plug-b:wave')"):
        p.GaussianProcess("wave")
    assert type(dqp.create("kernel", "Plug_B:wave")).__module__ == "plug_b"
    (clash,) = _registry.registry().clashes()
    assert all(word in clash for word in ("'wave'", "plug-a", "plug-b"))


def test_a_clash_leaves_the_checks_alone(install):
    install("a", (KERNEL + HOOK).replace("Wave", "Exponential"))
    with pytest.raises(dqp.PluginError, match="Several"):
        dqp.create("kernel", "exponential")
    dqp.testing.check_trend(p.ConstantTrend())


def test_a_clash_leaves_the_default_kernel_alone(install):
    install("a", (KERNEL + HOOK).replace("Wave", "Matern52"))
    assert type(p.GaussianProcess().kernel) is p.Matern52


def test_an_unknown_name_gets_a_suggestion_and_the_choices():
    with pytest.raises(dqp.PluginError, match=r"'studentt'.*Did you mean 'student_t'.*log_normal"):
        dqp.Model(response="studentt")


def test_a_component_with_required_arguments_asks_for_an_instance():
    with pytest.raises(dqp.PluginError, match="instance of General"):
        dqp.Model(layout="general")


@pytest.mark.usefixtures("install")
def test_a_local_class_may_be_registered_again_but_not_over_a_plug_ins():
    for _ in range(2):

        @dqp.register
        @attrs.frozen
        class Mine(p.Normal):
            pass

    assert type(dqp.Model(response="mine").response) is Mine
    with pytest.raises(dqp.PluginError, match="belongs to dqp-framework"):
        dqp.register(type("Normal", (p.Normal,), {"__module__": "plug_local"}))


@pytest.mark.filterwarnings("ignore::dqp_framework.ConvergenceWarning")
def test_a_saved_fit_names_its_missing_or_broken_plug_in(install, tmp_path):
    install("a", KERNEL + HOOK)
    process = p.GaussianProcess(dqp.create("kernel", "wave", 1000.0), rank=3)
    parts = {"trend": "linear", "scale": "constant", "response": "normal", "sampler": "slice"}
    settings = {"chains": 1, "draws": 4, "warmup": 0, "progress": False}
    fit = dqp.fit("foodexp ~ income", dqp.datasets.engel(), process=process, **parts, **settings)
    fit.save(path := tmp_path / "fit.nc")
    install("a", KERNEL + HOOK)
    assert dqp.load(path).predict().equals(fit.predict())
    install("a", "import no_such_library")
    with pytest.warns(dqp.DQPWarning), pytest.raises(dqp.PluginError, match="no_such_library"):
        dqp.load(path)
    install("a", None)
    with pytest.raises(dqp.PluginError, match=r"kernel 'wave'\. Install the plug-in 'plug-a'"):
        dqp.load(path)
