"""The check that fits a component's interface."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dqp_framework._interfaces.component import Component
from dqp_framework._interfaces.link import Link
from dqp_framework._interfaces.prior import Prior
from dqp_framework.testing._dependences import check_dependence
from dqp_framework.testing._kernels import check_kernel
from dqp_framework.testing._pyramids import check_fill, check_layout, check_split
from dqp_framework.testing._responses import check_response_map, require_link
from dqp_framework.testing._samplers import check_sampler
from dqp_framework.testing._terms import (
    check_process,
    check_scale,
    check_tilt,
    check_trend,
    require_prior,
)
from dqp_framework.testing._verdicts import checking, require_saving

_CHECKS: dict[str, Callable[..., None]] = {
    "dependence": check_dependence,
    "fill": check_fill,
    "kernel": check_kernel,
    "layout": check_layout,
    "process": check_process,
    "response": check_response_map,
    "sampler": check_sampler,
    "scale": check_scale,
    "split": check_split,
    "tilt": check_tilt,
    "trend": check_trend,
}


def check_component(component: Component, **options: Any) -> None:
    """Run the check of the component's interface, with ``options`` as its other arguments.

    A prior must be monotone and a link must invert. Any other component must survive saving.
    """
    if check := _CHECKS.get(getattr(component, "kind", "")):
        check(component, **options)
        return
    with checking(component, Component):
        if isinstance(component, Prior):
            require_prior(component)
        elif isinstance(component, Link):
            require_link(component, component.inverse(np.linspace(-4, 4, 40)))
        else:
            require_saving(component)
