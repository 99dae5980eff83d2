"""The predictors' importance, as bars."""

from typing import TYPE_CHECKING, Any

from dqp_framework._errors import ModelError
from dqp_framework._plots import canvas
from dqp_framework._posterior.queries.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 20


def draw_importance(fit: Posterior, data: Any, ax: "Axes | None") -> "Axes":
    """See :meth:`Plots.importance`."""
    if (found := fit.importance(data)).empty:
        raise ModelError("The formula has no predictors, so there is no importance to draw.")
    ax, shown = canvas.axes(ax), found.iloc[:_MOST_BARS]
    labels = [canvas.plain(name) for name in shown.index]
    ax.barh(range(shown.size), shown.to_numpy(), color=canvas.COLOURS[0], tick_label=labels)
    ax.invert_yaxis()
    ax.set_xlabel(canvas.plain(f"rise in the CRPS of {fit._record.schema.response} without it"))
    canvas.caption(ax, f"The {shown.size} largest of {found.size}" * (shown.size < found.size))
    return ax
