"""``dqp predict``."""

import argparse
import sys

import pandas as pd

from dqp_framework._cli.paths import check_output, read_for
from dqp_framework._cli.results import writer_for
from dqp_framework._data.tables.frames import column
from dqp_framework._errors import DataError, ModelError
from dqp_framework._files import as_written
from dqp_framework._loading import load


def run(arguments: argparse.Namespace) -> None:
    if arguments.z_score and arguments.population:
        raise ModelError("A z-score is always given a row's neighbours. Leave out --population.")
    if arguments.output is not None:
        check_output(arguments.output, arguments.fit, arguments.file)
    write, fit = writer_for(arguments.output), load(arguments.fit)
    schema, training = fit._schema(not arguments.population), fit._record.training
    if arguments.file is not None:
        observed = schema.response_columns if arguments.z_score else ()
        rows = read_for(arguments, schema, observed, arguments.keep)
    elif training is not None:
        fit._record.refuse_sample("Predicting with no file", "Give a file of rows to predict at.")
        rows = training.frame
    else:
        raise DataError(
            f"{arguments.fit} was saved without its data. Give a file of rows to predict at: "
            f"dqp predict {arguments.fit} FILE"
        )
    parts: list[pd.Series | pd.DataFrame] = [
        as_written(rows, str(column(rows, name).name)) for name in dict.fromkeys(arguments.keep)
    ]
    how = {"all_draws": arguments.all_draws, "progress": sys.stderr.isatty()}
    given = {"conditional": not arguments.population, **how}
    parts.append(fit.predict(rows, arguments.levels, predictive=arguments.predictive, **given))
    if arguments.interval is not None:
        parts.append(fit.interval(rows, arguments.interval, **given))
    if arguments.z_score:
        parts.append(fit.z_score(None if arguments.file is None else rows, **how))
    write(pd.concat(parts, axis=1))
