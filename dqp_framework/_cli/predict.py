"""``dqp predict``."""

import argparse
import sys

import pandas as pd

from dqp_framework._cli.paths import read_data
from dqp_framework._data.tables import column
from dqp_framework._errors import DataError
from dqp_framework._files import write_csv
from dqp_framework._loading import load


def run(arguments: argparse.Namespace) -> None:
    fit = load(arguments.fit)
    schema, training = fit._schema(not arguments.population), fit._record.training
    if arguments.file is not None:
        labelled = [
            name
            for factor in schema.factors
            for name, kind in factor.kinds.items()
            if kind == "category"
        ]
        kept_only = set(arguments.keep) - set(schema.columns)
        rows = read_data(arguments, schema.columns, labelled, kept_only)
    elif training is not None:
        rows = training.frame
    else:
        raise DataError(
            f"{arguments.fit} was saved without its data. Give a file of rows to predict at: "
            f"dqp predict {arguments.fit} FILE"
        )
    kept = [column(rows, name) for name in arguments.keep]
    kind = {"predictive": arguments.predictive, "conditional": not arguments.population}
    write_csv(pd.concat([*kept, fit.predict(rows, arguments.levels, **kind)], axis=1), sys.stdout)
