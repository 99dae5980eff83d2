"""How a model, a fit and its summary look in a terminal and in a notebook."""

import html
import math
import textwrap
from typing import Any, ClassVar

import attrs
import pandas as pd

from dqp_framework._parts import Parts
from dqp_framework._posterior.queries.posterior import Posterior
from dqp_framework._posterior.records.choices import Choice
from dqp_framework._posterior.records.history import Conditioning

_WIDTH = 80
_MOST_LINES = 4
_MOST_LEVELS = 15


def _printable(text: str) -> str:
    """Spell out control characters, by which a column's name could drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _wrap(text: str, first: str, indent: int, max_lines: int | None = None) -> str:
    return textwrap.fill(
        _printable(text),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=" " * indent,
        break_on_hyphens=False,
        max_lines=max_lines,
        placeholder=" ...",
    )


def _html(title: str, rows: list[tuple[str, str]]) -> str:
    left = 'style="text-align: left"'
    cells = "".join(
        f"<tr><th {left}>{name}</th><td {left}>{html.escape(_printable(text))}</td></tr>"
        for name, text in rows
    )
    # The classes stop MathJax from reading a name with dollar signs as mathematics.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f'<thead><tr><th colspan="2" {left}>{title}</th></tr></thead><tbody>{cells}</tbody></table>'
    )


def _chosen_parts(model: Parts) -> dict[str, str]:
    """The parts that are not the default model's."""
    default = type(model)()
    texts = {name: repr(part) for name, part in attrs.asdict(model, recurse=False).items()}
    # Parts may hold arrays, which == cannot compare.
    return {
        n: " ".join(text.split()) for n, text in texts.items() if text != repr(getattr(default, n))
    }


def model_text(model: Parts) -> str:
    """The call that makes the model, with the default parts left out."""
    parts = [f"{name}={text}" for name, text in _chosen_parts(model).items()]
    if len(line := _printable(f"Model({', '.join(parts)})")) <= _WIDTH:
        return line
    return "\n".join(["Model(", *(_wrap(f"{p},", " " * 4, 8, _MOST_LINES) for p in parts), ")"])


def model_html(model: Parts) -> str:
    """A table of every part."""
    chosen = {k: textwrap.shorten(v, _MOST_LINES * _WIDTH) for k, v in _chosen_parts(model).items()}
    rows = [
        (name, chosen.get(name) or f"{part.registered_name} (default)")
        for name, part in attrs.asdict(model, recurse=False).items()
    ]
    return _html("Model", rows)


def _status(fit: Posterior) -> str:
    stamp = fit.tree.attrs
    if not fit.approximate:
        verdict = "converged" if fit.converged else "NOT CONVERGED"
        status = f"{verdict}: {fit._assessment.describe()}"
    elif fit.converged:
        status = "approximate: the draws come from an approximation to the posterior"
    else:
        status = f"approximate, and NOT CONVERGED: {stamp['doubts']}"
    if "cut_short" in stamp:
        return f"PARTIAL: the time limit cut short {stamp['cut_short']}; {status}"
    return "PARTIAL: the run was interrupted; " * fit.partial + status


def _dependence_rows(conditioning: Conditioning) -> list[tuple[str, str]]:
    """The dependence, why it was chosen, and a line for each of its parameters that has columns."""
    title = conditioning.dependence.name
    lines: dict[str, list[str]] = {}
    if conditioning.gain is not None:
        title += f" (chosen because held-out rows' error fell by {conditioning.gain:.0%})"
    for name, value in conditioning.dependence.describe().items():
        stem, _, column = name.removesuffix("]").partition("[")
        key, label = (f"{stem}: ", column) if column else ("", name)
        lines.setdefault(key, []).append(f"{label} {value:.3g}")
    return [("depends", title), *(("", key + ", ".join(items)) for key, items in lines.items())]


def _fit_rows(fit: Posterior) -> list[tuple[str, str]]:
    record, sizes = fit._record, fit.tree["posterior"].sizes
    chains, levels = sizes["chain"], [f"{level:g}" for level in fit.levels]
    if len(levels) > _MOST_LEVELS:
        levels = [*levels[:3], "...", f"{levels[-1]} ({len(levels)} levels)"]
    rows = [
        ("formula", " ".join(fit.formula.split())),
        (
            "rows",
            f"{record.all_rows or record.rows:,}"
            + " (not saved with the fit)" * (record.training is None),
        ),
    ]
    parts = [f"{k}={v}" for k, v in _chosen_parts(record.model).items() if k != "sampler"]
    rows += [("model", textwrap.shorten(", ".join(parts), _MOST_LINES * _WIDTH) or "default")]
    if (link := record.bound.link._name) != "identity":
        rows += [("link", f"{link} (of the trend and scale)")]
    rows += [
        (c.name, c.describe()) for c in record.choices if c.name == "clusters" and c.taken != "none"
    ]
    rows += _dependence_rows(record.conditioning) if record.conditioning else []
    run = f"{chains} chain{'s' * (chains != 1)} x {sizes['draw']:,} draws"
    rows += [("sampler", f"{fit.sampler}, {run}"), ("status", _status(fit))]
    if record.calibrations:
        rows += [("interval", f"calibrated on {record.calibrations[0].rows:,.0f} held-out rows")]
    return [*rows, ("levels", ", ".join(levels)), *(("note", note) for note in record.notes)]


def fit_text(fit: Posterior) -> str:
    """What was fitted, how, and whether it can be trusted."""
    lines = (_wrap(text, f"  {name:9}", 11) for name, text in _fit_rows(fit))
    return "\n".join(["Fit", *lines])


def fit_html(fit: Posterior) -> str:
    """The same as :func:`fit_text`, as a table."""
    return _html("Fit", _fit_rows(fit))


def _number(value: Any, spread: Any = 0.0) -> str:
    """Four significant digits, or as many as it takes to show a difference of ``spread``."""
    if not isinstance(value, float) or not math.isfinite(value) or value == 0:
        return f"{value:g}" if isinstance(value, float) else _printable(str(value))
    digits = 4
    if isinstance(spread, float) and 1e-9 < spread / abs(value) < 1:
        digits = max(digits, 2 + math.ceil(math.log10(abs(value) / spread)))
    if 10**digits <= abs(value) < 1e8:
        return f"{value:.0f}"
    return f"{value:.{digits - (abs(value) < 1e-4)}g}"


class Summary(pd.DataFrame):
    """A table that prints every row and column, in 80 characters a line.

    Whatever is derived from it is an ordinary DataFrame.
    """

    _metadata: ClassVar[list[str]] = ["_choices"]
    _choices: tuple[Choice, ...] = ()

    def _cells(self) -> pd.DataFrame:
        spreads = self["sd"] if "sd" in self.columns else [0.0] * len(self)
        cells = {
            str(name): [f"{value:.3f}" for value in column]
            if name == "r_hat"
            else [_number(value, spread) for value, spread in zip(column, spreads, strict=True)]
            for name, column in self.items()
        }
        return pd.DataFrame(cells, [_printable(str(label)) for label in self.index], dtype=object)

    def __repr__(self) -> str:
        cells = self._cells()
        table = [list(cells.columns), *cells.to_numpy().tolist()]
        widths = [1 + max(map(len, column)) for column in zip(*table, strict=True)]
        labels = ["", *cells.index]
        room = max(min(max(map(len, labels)), _WIDTH - sum(widths)), 0)
        if room + sum(widths) + len(widths) <= _WIDTH:
            widths = [width + 1 for width in widths]
        lines = []
        for label, row in zip(labels, table, strict=True):
            if len(label) > room:
                lines += textwrap.wrap(label, _WIDTH)
            numbers = "".join(map(str.rjust, row, widths))
            lines.append((label if len(label) <= room else "").ljust(room) + numbers)
        lines += ["Choices"] * bool(self._choices)
        lines += (_wrap(c.describe(), f"  {c.name:11}", 13, _MOST_LINES) for c in self._choices)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        table = str(self._cells().to_html(border=0, classes="tex2jax_ignore mathjax_ignore"))
        rows = [(each.name, each.describe()) for each in self._choices]
        return table + _html("Choices", rows) * bool(rows)
