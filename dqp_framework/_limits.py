"""Sizes beyond which a request is refused at once."""

from dqp_framework._errors import ModelError

MAX_BYTES = 4 * 2**30
MAX_EXACT_SITES = 4000
MAX_JOINT_WEIGHTS = 6000
# The sample of a table in partitions has a few rows of each category, and must fit in memory.
MAX_PARTITIONED_CATEGORIES = 100_000
# Those that a kernel may learn, and those that a grid over their priors can hold.
MAX_KERNEL_PARAMETERS, MAX_GRID_AXES = 30, 5


def describe_bytes(count: float) -> str:
    """A size in the nearest binary unit."""
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if count < 1024:
            return f"{count:.3g} {unit}" if count < 999 else f"{count:.0f} {unit}"
        count /= 1024
    return f"{count:,.1f} TiB"


def check_memory(entries: float, what: str, remedy: str) -> None:
    """Refuse to allocate more than ``MAX_BYTES`` of double-precision numbers."""
    if 8 * entries > MAX_BYTES:
        raise ModelError(
            f"{what} would need {describe_bytes(8 * entries)}; "
            f"the limit is {describe_bytes(MAX_BYTES)}. {remedy}"
        )
