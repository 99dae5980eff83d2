"""``dqp score``."""

import argparse
import sys

from dqp_framework._cli.paths import censoring, read_for
from dqp_framework._data.responses.truncation import limit_columns
from dqp_framework._files import write_csv
from dqp_framework._loading import load


def run(arguments: argparse.Namespace) -> None:
    fit, rows = load(arguments.fit), None
    if arguments.file is not None:
        schema = fit._record.schema
        named = [*(arguments.censored or ()), *filter(None, [arguments.weights])]
        named += limit_columns(arguments.truncated)
        rows = read_for(arguments, schema, [*schema.response_columns, *named])
    scores = fit.score(
        rows,
        weights=arguments.weights,
        censored=censoring(arguments),
        truncated=arguments.truncated,
        coverage=arguments.coverage,
        all_draws=arguments.all_draws,
        progress=sys.stderr.isatty(),
        **({"levels": arguments.levels} if arguments.levels else {}),
    )
    write_csv(scores.to_frame().T.reset_index(drop=True), sys.stdout)
