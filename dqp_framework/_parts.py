"""The components that make up a model, as a plain record."""

from collections.abc import Callable
from typing import Any, ClassVar

import attrs

from dqp_framework._errors import ModelError
from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.dependence import Dependence
from dqp_framework._interfaces.fill import Fill
from dqp_framework._interfaces.layout import PyramidLayout, checked_splits
from dqp_framework._interfaces.response import ResponseMap
from dqp_framework._interfaces.split import SplitDistribution
from dqp_framework._interfaces.structure import LatentProcess, ScaleModel, TrendModel
from dqp_framework._interfaces.tilt import Tilt
from dqp_framework._registry import BUILT_IN, built_in, create, registry
from dqp_framework.engine._sampler import Sampler


def _resolver(interface: type[Component], default: str) -> Callable[[Any], Any]:
    def resolve(value: Any) -> Any:
        if value is None or isinstance(value, str):
            return create(interface.kind, value) if value else built_in(interface.kind, default)
        if isinstance(value, interface):
            return value
        if isinstance(value, type) and issubclass(value, interface):
            raise ModelError(f"{interface.kind}= takes an instance: write {value.__name__}(...).")
        if interface is ResponseMap and hasattr(value, "cdf"):
            adapter: Any = registry().find("response", f"{BUILT_IN}:scipy")
            return adapter.wrap(value)
        raise ModelError(
            f"{interface.kind}= takes a {interface.__name__} or a registered name, got {value!r}."
        )

    return resolve


def _part(interface: type[Component], default: str = "auto") -> Any:
    return attrs.field(default=None, converter=_resolver(interface, default))


def _as_dependence(value: Any) -> Dependence:
    """Left out, it is the automatic choice in a form that leaves a named trend or scale alone."""
    chosen = _resolver(Dependence, "auto")(value)
    return attrs.evolve(chosen, default_model_only=True) if value is None else chosen  # type: ignore[no-any-return]


def _as_tilt(value: Any) -> Tilt:
    """Left out, it is the automatic one in a form that leaves a named pyramid alone."""
    chosen = _resolver(Tilt, "auto")(value)
    return attrs.evolve(chosen, default_model_only=True) if value is None else chosen  # type: ignore[no-any-return]


@attrs.frozen(kw_only=True, repr=False)
class Parts(Component):
    """One component of each kind. Fitting and storage need no more of a model than this."""

    kind: ClassVar[str] = "model"

    layout: PyramidLayout = _part(PyramidLayout)
    process: LatentProcess = _part(LatentProcess)
    split: SplitDistribution = _part(SplitDistribution, "beta")
    fill: Fill = _part(Fill, "smooth")
    response: ResponseMap = _part(ResponseMap)
    trend: TrendModel = _part(TrendModel)
    scale: ScaleModel = _part(ScaleModel)
    dependence: Dependence = attrs.field(
        default=None, converter=_as_dependence, metadata={"format": 2}
    )
    tilt: Tilt = attrs.field(default=None, converter=_as_tilt, metadata={"format": 3})
    sampler: Sampler = _part(Sampler)

    def __attrs_post_init__(self) -> None:
        checked_splits(self.layout)
        self.sampler.check(self)
