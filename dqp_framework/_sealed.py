"""A value that Dask's workers can pass to each other while they use it."""

import pickle
from typing import Any


class Sealed:
    """It is pickled once, and travels as those bytes from then on.

    A worker pickles a value for its peers in one thread, while its tasks may be filling that
    value's caches in another. Pickling would then fail, and the peer would wait for ever.
    """

    def __init__(self, value: Any, packed: bytes | None = None) -> None:
        self.value, self._packed = value, packed

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # which Dask requires

        self._packed = self._packed or cloudpickle.dumps(self.value)
        return _opened, (self._packed,)


def _opened(packed: bytes) -> Sealed:
    return Sealed(pickle.loads(packed), packed)
