"""The ways of writing that a value is missing."""

import re
from collections.abc import Collection

# "None", "-" and "?" are absent from this set, since each can be a real category.
_AMONG_LABELS = frozenset(
    {"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N"}
)
_AMONG_VALUES = frozenset(
    {marker.casefold() for marker in _AMONG_LABELS}
    | {"n.a.", "#na", "#nv", "nat", "none", "nil", "missing", "-", "--", "–", "—", ".", "..", "?"}
)


def is_missing(cell: str) -> bool:
    """Whether ``cell`` stands for no value in a column of numbers or dates."""
    return cell.casefold() in _AMONG_VALUES


def missing_labels(labels: Collection[str]) -> frozenset[str]:
    """The markers that stand for no value in a column of text with these labels."""
    others = [label for label in labels if label not in _AMONG_LABELS]
    # Among two-letter codes, NA is Namibia, North America or the North Atlantic.
    if others and all(re.fullmatch("[A-Z]{2}", label) for label in others):
        return _AMONG_LABELS - {"NA"}
    return _AMONG_LABELS
