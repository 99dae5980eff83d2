"""Saving and loading a fit."""

import contextlib
import os
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import xarray as xr

from dqp_framework._bases.conditional import NeighbourOffset
from dqp_framework._data import Response, Schema, TrainingData
from dqp_framework._data.responses.clusters import Clusters
from dqp_framework._data.responses.recording import Asked, Recording
from dqp_framework._data.responses.response import WHOLE_LINE
from dqp_framework._data.terms.monotone import Axis
from dqp_framework._errors import DQPError, DQPWarning
from dqp_framework._parts import Parts
from dqp_framework._posterior.distributions.curves import Support
from dqp_framework._posterior.records.calibration import Calibration
from dqp_framework._posterior.records.chains import Chain
from dqp_framework._posterior.records.choices import Choice
from dqp_framework._posterior.records.record import Record
from dqp_framework._posterior.records.tree import flat_draws
from dqp_framework._storage import files, stores
from dqp_framework._storage.answers import answers, warn_if_changed
from dqp_framework._storage.codec import Decoder, Encoder
from dqp_framework._storage.frames import decode_frame, encode_frame
from dqp_framework.engine._model.bound import BoundModel
from dqp_framework.engine._sampler import Sampler

_PLAIN_FIELDS = ("model", "sampler", "levels", "seed", "rows", "notes", "warmup", "partial")
_DATA_GROUPS = ("observed_data", "constant_data", "log_likelihood", "posterior_predictive")


def save(record: Record, tree: xr.DataTree, path: str | os.PathLike[str], data: bool) -> None:
    """See :meth:`Fit.save`."""
    encode = Encoder()
    description = {"bound": encode(record.bound)}
    if needed := list(encode.functions):
        warnings.warn(
            f"A file cannot hold Python functions. To predict from it, load it with "
            f"dqp.load(path, functions=...), giving {needed} by name; or write the function as an "
            'expression, such as "1 + x / 2".',
            DQPWarning,
            stacklevel=3,
        )
    description |= {name: encode(getattr(record, name)) for name in _PLAIN_FIELDS}
    description["schema"] = record.schema.to_json()
    description["support"] = encode(attrs.asdict(record.support))
    least = record.schema.version
    if data and record.training is not None:
        response = attrs.asdict(record.training.response, recurse=False)
        if response["bounds"] == WHOLE_LINE:
            del response["bounds"]
        else:
            least = max(least, 2)
        if response["limits"] is None:
            del response["limits"]
        else:
            least = 3
        description["chains"], description["start"] = encode(record.chains), encode(record.start)
        description["training"] = {
            "frame": encode_frame(record.training.frame, encode),
            "response": encode(response),
            "dropped": record.training.dropped,
        } | ({"varying": encode(record.training.varying)} if record.training.varying else {})
        if record.training.asked.link is not None:
            description["training"]["link"] = encode(record.training.asked.link)
        for name in ("recording", "clusters", "chances"):
            if (value := getattr(record.training, name)) is not None:
                description["training"][name] = encode(value)
    for name in ("monotone", "conditioning", "calibrations"):
        if value := getattr(record, name):
            description[name], least = encode(value), max(least, 2)
    description["choices"] = encode(record.choices)
    if encode.plug_ins and not needed:
        with contextlib.suppress(DQPError):  # a fit that cannot answer is still to be saved
            description["answers"] = encode((answers(record, tree), tuple(encode.plug_ins)))
    kept = (name for name in tree.children if data or name not in _DATA_GROUPS)
    groups = {name: tree.children[name].to_dataset() for name in kept}
    groups["/"] = tree.to_dataset()
    if record.all_rows:
        description["all_rows"], least = record.all_rows, 3
    if record.tiles:
        description["tiling"] = encode(record.tiles.tiling)
    with stores.file_for(path, record.tiles) as file:
        files.write(file, "fit", description, encode.arrays, groups, max(encode.version, least))


def read(
    path: str | os.PathLike[str], functions: Mapping[str, Callable[..., Any]]
) -> tuple[Record, xr.DataTree]:
    """See :func:`load`."""
    description, arrays, groups = files.read(stores.file_in(path), "fit")
    with files.interpreting(path):
        decode, schema = Decoder(arrays, functions), Schema.from_json(description["schema"])
        training, monotone = None, tuple(Axis(*a) for a in decode(description.get("monotone", [])))
        if saved := description.get("training"):
            frame = decode_frame(saved["frame"], decode)
            response = Response(**decode(saved["response"]))
            predictors = schema.encode(frame).predictors
            if not predictors.size == response.values.size == description["rows"]:
                raise ValueError("its training rows are incomplete")
            training = TrainingData(
                schema,
                predictors,
                response,
                frame,
                saved["dropped"],
                varying=decode(saved.get("varying", [])),
                monotone=monotone,
                recording=Recording(*decode(saved["recording"])) if "recording" in saved else None,
                chances=decode(saved.get("chances")),
                asked=Asked(decode(saved.get("link"))),
                clusters=Clusters(*decode(saved["clusters"])) if "clusters" in saved else None,
            )
        record = Record(
            bound=decode(description["bound"]),
            schema=schema,
            training=training,
            monotone=monotone,
            conditioning=decode(description.get("conditioning")),
            calibrations=decode(description.get("calibrations", [])),
            choices=tuple(Choice(*each) for each in decode(description.get("choices", []))),
            start=decode(description.get("start")),
            all_rows=int(description.get("all_rows", 0)),
            tiles=stores.tiles_in(path, decode(description.get("tiling"))),
            support=Support(**decode(description["support"])),
            chains=tuple(Chain(*chain) for chain in decode(description.get("chains", []))),
            **{name: decode(description[name]) for name in _PLAIN_FIELDS},
        )
        for part, cls in (
            (record.model, Parts),
            (record.sampler, Sampler),
            (record.bound, BoundModel),
        ):
            if not isinstance(part, cls):
                raise TypeError(f"its {cls.__name__} is a {type(part).__name__}")
        if [type(each) for each in record.calibrations] not in ([], [Calibration] * 2):
            raise TypeError("its calibration is incomplete")
        _check_dependence(record)
        for axis in monotone:
            axis.check(schema.columns)
        tree = xr.DataTree.from_dict(groups)
        flat_draws(record.bound, tree)
        known, names = decode(description.get("answers", [None, []]))
    if known is not None:
        warn_if_changed(record, tree, known, names)
    return record, tree


def _check_dependence(record: Record) -> None:
    """Terms that read neighbours, what they are conditioned on, and the rows all go together."""
    kept = record.conditioning
    dependent = any(isinstance(term.basis, NeighbourOffset) for term in record.bound.trend_terms)
    if dependent != (kept is not None) or (dependent and record.training is None):
        raise ValueError("a part of its dependence is missing")
    if kept is not None:
        kept.check(record.rows)
