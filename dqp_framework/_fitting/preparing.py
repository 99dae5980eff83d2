"""The training data, as a given model needs them."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs

from dqp_framework._data import TrainingData, prepare
from dqp_framework._data.geography.seams import plain_longitudes, seam_hints
from dqp_framework._data.responses.flags import reversed_flag_hints
from dqp_framework._data.responses.identifiers import identifier_hints
from dqp_framework._data.responses.weights import refuse_dominant_rows
from dqp_framework._errors import DataWarning, ModelError
from dqp_framework._fitting.binding.links import check_link, is_link_free
from dqp_framework._fitting.finishing.pending import PendingWarning
from dqp_framework._fitting.rehearsal import Run, check_limits
from dqp_framework._interfaces.component import Component, components_in
from dqp_framework._interfaces.kernel import Kernel
from dqp_framework._parts import Parts


def prepare_for(
    model: Parts, formula: str, data: Any, run: Run | None = None, **options: Any
) -> TrainingData:
    """Validate a table. ``options`` are the arguments of :meth:`Model.fit` that describe it."""
    # A model that names these parts has said what its quantiles are to look like.
    is_free = model.response.automatic and is_link_free(model)
    check_link(link := options.pop("link", None))
    bounds = options.get("bounds", "default")
    if left_out := isinstance(bounds, str) and bounds == "default":
        options["bounds"] = "auto" if is_free else None
    options.setdefault("clusters", "auto")
    beside, spheres = model.dependence.reads(), list(spheres_of(model))
    training = prepare(
        formula, data, beside=beside, spheres=spheres, sites=sites_of(model), **options
    )
    check_limits(model, training, run or Run())
    response = training.response
    predictors = training.predictors._in_formula()
    if is_free:
        refuse_dominant_rows(predictors, response)
    grouped = {
        name for g in training.groupings for by in g.by for name in training.predictors.sources[by]
    }
    grouped |= set() if training.clusters is None else {training.clusters.name}
    hints = tuple(identifier_hints(predictors, response, grouped))
    longitudes = plain_longitudes(training.predictors.numeric, training.schema.plain_columns)
    hints += tuple(seam_hints(longitudes))
    if training.recording is not None and training.recording.censored.any():
        hints += tuple(reversed_flag_hints(predictors, response, training.recording.censored))
    for hint in hints:
        PendingWarning(hint, DataWarning).warn()
    response = attrs.evolve(response, notes=response.notes + hints)
    asked = training.asked._replace(link=link, bounds=left_out)
    return attrs.evolve(training, response=response, asked=asked)


def sites_of(model: Parts) -> dict[str, tuple[Sequence[Any], bool]]:
    """For each column that names a kernel's sites: their labels, and whether a term reads it."""
    found: dict[str, tuple[Sequence[Any], bool]] = {}
    for role, part in attrs.asdict(model, recurse=False).items():
        for kernel in (each for each in components_in(part) if isinstance(each, Kernel)):
            for name, labels in kernel.labels().items():
                known, needed = found.get(name, (labels, False))
                if list(known) != list(labels):
                    raise ModelError(
                        f"Two kernels read {name!r}, with other labels or in another order. Give "
                        "their tables the same index."
                    )
                found[name] = labels, needed or role != "dependence"
    return found


def spheres_of(part: Any, columns: Any = None) -> Iterator[Any]:
    """The columns of each spherical kernel in a model: its own, or those of what holds it."""
    if isinstance(part, tuple):
        for item in part:
            yield from spheres_of(item, columns)
    elif isinstance(part, Component) and attrs.has(type(part)):
        own = getattr(part, "columns", None) or columns
        own = own and [dict(enumerate(columns or ())).get(each, each) for each in own]
        if isinstance(part, Kernel) and part.spherical:
            yield own
        yield from spheres_of(attrs.astuple(part, recurse=False), own)  # type: ignore[arg-type]
