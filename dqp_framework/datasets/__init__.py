"""Example data that come with the library."""

from importlib import resources

import pandas as pd

__all__ = ["engel"]


def engel() -> pd.DataFrame:
    """Yearly ``income`` and food expenditure, ``foodexp``, of 235 Belgian households, in francs.

    The data are Ernst Engel's (1857), as used by Koenker and Bassett (1982, *Econometrica* 50,
    43-61). They are in the public domain. This copy is from statsmodels, which took it from the
    R package quantreg.
    """
    with resources.files(__name__).joinpath("engel.csv").open("rb") as stream:
        return pd.read_csv(stream)
