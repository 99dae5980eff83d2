"""What a fit was told about how its response was recorded."""

from typing import Any, NamedTuple

from dqp_framework._arrays import BoolArray


class Recording(NamedTuple):
    """With this, the rows' intervals can be found again on another scale."""

    censored: BoolArray
    step: float | None
    """The resolution that was given, or ``None`` if it was to be detected."""
    relative: bool
    """Whether the weights were relative, and so made no ties."""
    finds_bounds: bool


class Asked(NamedTuple):
    """The arguments of a fit that bear on its automatic choices."""

    link: Any = None
    bounds: bool = False
    """Whether they were left out."""
    dates: tuple[str, ...] | None = None
    """The columns that may become clusters, or ``None`` if none is to be looked for."""
    rows: int = 0
    """If the training rows are only a sample of a table in partitions, how many that has."""
