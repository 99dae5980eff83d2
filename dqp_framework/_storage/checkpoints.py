"""The state of a run, kept on disk so that it can go on after a kill."""

import hashlib
import json
import os
import time
import warnings

from dqp_framework._data import TrainingData
from dqp_framework._errors import DQPWarning, StorageError
from dqp_framework._interfaces.component import Component
from dqp_framework._posterior.records.chains import Chain, Progress
from dqp_framework._storage import files
from dqp_framework._storage.codec import Decoder, Encoder
from dqp_framework._storage.paths import expanded
from dqp_framework._version import __version__

_LEAST_SECONDS = 2.0


def _fingerprint(model: Component, training: TrainingData, start: Progress) -> str:
    encode, response, predictors = Encoder(), training.response, training.predictors
    data = (response.lower, response.upper, response.weights, predictors.numeric, predictors.codes)
    more = (
        response.bounds,
        response.limits,
        predictors.offset,
        training.groupings,
        training.clusters,
        training.asked.link,
    )
    run = (len(start.chains), start.warmup, __version__)
    parts = encode((model, training.schema.formula, data, more, run))
    digest = hashlib.sha256(json.dumps(parts).encode())
    for array in encode.arrays.values():
        digest.update(array.tobytes())
    return digest.hexdigest()


class Checkpoint:
    """A file that belongs to one model, data set, seed and number of chains and warm-up steps."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        model: Component,
        training: TrainingData,
        start: Progress,
        seed: int,
        given_seed: int | None,
    ) -> None:
        self._path, self._start, self._seed, self._given_seed = path, start, seed, given_seed
        self._fingerprint = _fingerprint(model, training, start)
        self._due = time.monotonic() + _LEAST_SECONDS

    def resume(self) -> tuple[Progress, int]:
        """The saved chains and their seed, or the fresh ones if nothing is saved yet."""
        if not expanded(self._path).exists():
            self._write(self._start)  # a path that cannot be written should fail before the work
            return self._start, self._seed
        description, arrays, _ = files.read(self._path, "checkpoint")
        with files.interpreting(self._path):
            same_seed = self._given_seed in (None, description["seed"])
            if description["fingerprint"] != self._fingerprint or not same_seed:
                raise StorageError(
                    f"The checkpoint {self._path} is of a run with another model, data, seed, "
                    "number of chains, warm-up or release. Repeat that call, or use another file."
                )
            chains, steps, batches, *reports = Decoder(arrays)(description["progress"])
            self._seed = description["seed"]
            restored = tuple(Chain(*chain) for chain in chains)
            reported = tuple(reports or ({} for _ in batches))
            return Progress(restored, self._start.warmup, steps, batches, reported), self._seed

    def save(self, progress: Progress) -> None:
        """Write the chains, and put off the next write so that writing takes 5% of the time."""
        began = time.monotonic()
        try:
            self._write(progress)
        except StorageError as error:  # a full disk should not end the run that it was to protect
            warnings.warn(f"{error} The run goes on.", DQPWarning, stacklevel=2)
        self._due = time.monotonic() + max(_LEAST_SECONDS, 20 * (time.monotonic() - began))

    def _write(self, progress: Progress) -> None:
        encode = Encoder()
        # A run that ended its warm-up early, for lack of time, is resumed with the whole of it.
        early = self._start.warmup - progress.warmup
        batches = (progress.draws()[:, early:],) if progress.kept > early else ()
        reports = (progress.stats(slice(early, None)) for _ in batches)
        description = {
            "fingerprint": self._fingerprint,
            "seed": self._seed,
            "progress": encode((progress.chains, progress.steps, batches, *reports)),
        }
        files.write(self._path, "checkpoint", description, encode.arrays, {})

    def save_if_due(self, progress: Progress) -> None:
        """Write the chains if enough time has passed."""
        if time.monotonic() >= self._due:
            self.save(progress)
