"""A progress bar for the queries that turn out to be long."""

import time
from collections.abc import Iterator
from typing import TypeVar

from tqdm.auto import tqdm

T = TypeVar("T")

_PATIENCE = 3.0


def with_progress(parts: Iterator[tuple[slice, T]], rows: int) -> Iterator[tuple[slice, T]]:
    """The same consecutive parts of some rows.

    The bar is not even made until it is due, since that would slow a query of one row.
    """
    began = time.monotonic()
    for part in parts:
        yield part
        if time.monotonic() - began > _PATIENCE and part[0].stop < rows:
            with tqdm(total=rows, initial=part[0].stop, unit="row", leave=False) as bar:
                for later in parts:
                    yield later
                    bar.update(later[0].stop - later[0].start)
