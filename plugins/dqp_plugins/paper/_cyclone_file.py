"""The tropical cyclone table of Elsner, Kossin and Jagger (2008)."""

import os

import pandas as pd

from dqp_framework import DataError

_NUMERIC = ("Year", "WmaxST")
_REMEDY = "Give Elsner's globalTCmax4.txt as it was downloaded."


def read_cyclones(path: str | os.PathLike[str], basin: str | None = "NA") -> pd.DataFrame:
    """Read ``globalTCmax4.txt``, which has one row per storm, at its lifetime maximum wind speed.

    Args:
        path: The file in its original form: an R table, with quoted strings and row names.
        basin: The code of the ocean basin to keep, or ``None`` for every storm. The default, the
            North Atlantic, gives the 291 storms that the paper fits with ``"WmaxST ~ Year"``.
    """
    storms = _read_r_table(path)
    if absent := [name for name in ("Basin", *_NUMERIC) if name not in storms]:
        raise DataError(f"{path} has no column {', '.join(absent)}. {_REMEDY}")
    if storms.empty:
        raise DataError(f"{path} has no storms. {_REMEDY}")
    for name in _NUMERIC:
        # An empty last field is also what a download that was cut short looks like.
        faulty = pd.to_numeric(storms[name], errors="coerce").isna() & storms[name].notna()
        if faulty.any():
            row = int(faulty.argmax())
            raise DataError(
                f"{path}, line {row + 2}: {name} is {storms[name].iloc[row]!r}, "
                f"not a number. {_REMEDY}"
            )
    if basin is not None:
        known = sorted(storms["Basin"].unique())
        if basin not in known:
            raise DataError(f"{path} has no basin {basin!r}. Choose one of {known}, or None.")
        storms = storms[storms["Basin"] == basin]
    return storms.reset_index(drop=True)


def _read_r_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    try:
        # Opening the file here keeps pandas from taking the path for a web address.
        with open(path, encoding="utf-8-sig") as stream:
            names = pd.read_csv(stream, sep=r"\s+", nrows=0).columns
            stream.seek(0)
            # NA is R's missing value everywhere but in Basin, where it is the North Atlantic.
            return pd.read_csv(
                stream,
                sep=r"\s+",
                keep_default_na=False,
                na_values={name: ["NA"] for name in names if name != "Basin"},
            )
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {path}: {str(error).strip()}. {_REMEDY}") from error
