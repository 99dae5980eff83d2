"""Find the row of column names, and name the columns."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from dqp_framework._files.dates import is_date
from dqp_framework._files.grid import Grid
from dqp_framework._files.labels import tidy
from dqp_framework._files.missing import is_missing
from dqp_framework._files.numbers import is_number

SEARCHED_ROWS = 200


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def count_matches(row: Sequence[str], wanted: Collection[str] | None) -> int:
    """How many of the ``wanted`` names ``row`` holds."""
    keys = {_key(name) for name in wanted or () if not is_number(name)}
    return len((keys & {_key(cell) for cell in row}) - {""})


def find_header(grid: Grid, wanted: Collection[str] | None) -> int:
    """The position of the header in a grid that has no empty rows."""
    rows = grid.cells[:SEARCHED_ROWS].tolist()
    shapes = [tuple(map(is_value, row)) for row in rows]
    # Ties go to the shape seen last, as data come after whatever else a file holds.
    usual = Counter(shape for shape in reversed(shapes) if any(shape)).most_common(1)
    first_data = shapes.index(usual[0][0]) if usual else len(rows)
    gaps = np.cumsum(np.diff(grid.lines[: len(rows)], prepend=0) > 1)

    def merit(row: int) -> tuple[bool, int, bool, int, int]:
        cells = rows[row]
        names = {cell for cell in cells if not is_missing(cell)}
        words = {cell for cell in names if not is_value(cell)}
        spans_table = len(names) > 1 or grid.cells.shape[1] == 1
        matches = count_matches(cells, wanted)
        remark = cells[0].startswith(("#", "```")) or cells[0].endswith(":")
        # In a table of text alone, data rows look like headers, so the first full row must win.
        wordiness, block = (len(words), gaps[row]) if usual else (0, 0)
        return spans_table and matches > 0, matches, not remark, wordiness, block

    candidates = list(range(first_data))
    named = [row for row in range(len(rows)) if not any(shapes[row]) and merit(row)[0]]
    if not candidates and (merit(0)[0] or _names_years(rows[0])):
        candidates = [0]
    if not candidates + named:
        raise grid.error(0, "there are values where the column names should be. Add a header row.")
    sizes = {row: sum(not is_missing(cell) for cell in rows[row]) for row in candidates + named}
    full = [row for row, size in sizes.items() if 2 * size > max(sizes.values())]
    return max(sorted(full or sizes), key=merit)


def name_columns(grid: Grid, row: int, wanted: Collection[str] | None) -> list[str]:
    """The names in ``row``, spelled as ``wanted`` has them; nameless columns get ``""``."""
    names = [" ".join(tidy(cell).split()) for cell in grid.cells[row]]
    # NumPy writes its header as a comment.
    names[0] = names[0].removeprefix("# ") if not (wanted and names[0] in wanted) else names[0]
    exact = {tidy(cell): position for position, cell in enumerate(grid.cells[row])}
    for name in sorted(set(wanted or ()) - set(names)):
        alike = [
            position
            for position, found in enumerate(names)
            if _key(found) == _key(name) != "" and found not in (wanted or ())
        ]
        if name in exact or len(alike) == 1:
            names[exact[name] if name in exact else alike[0]] = name
    for name, count in Counter(filter(None, names)).items():
        if count > 1 and (wanted is None or name in wanted):
            raise grid.error(row, f"{count} columns are named {name!r}. Rename all but one.")
    return names


def _key(name: str) -> str:
    return re.sub(r"^# |[\s_.]", "", tidy(name).casefold())


def _names_years(row: Sequence[str]) -> bool:
    years = [cell for cell in row if is_value(cell)]
    return 1 < len(years) < len(row) and all(re.fullmatch(r"(19|20)\d\d", year) for year in years)
