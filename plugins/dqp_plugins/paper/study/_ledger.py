"""The file of finished trials, from which a study goes on after an interruption or a kill."""

from pathlib import Path

from dqp_framework import StorageError
from dqp_plugins.paper.study._trial import METHODS, Trial


class Ledger:
    """A CSV file that only grows, by one line for each trial."""

    def __init__(self, path: Path, draws: int, seed: int) -> None:
        self._path = path
        self.errors: dict[Trial, tuple[float, ...]] = {}
        head = [f"# draws={draws} seed={seed}", ",".join([*Trial._fields, *METHODS])]
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a+b") as file:
            file.seek(0)
            # A kill can leave a last line without its end, and so with a number cut short.
            whole, end, _ = file.read().rpartition(b"\n")
            lines = whole.decode(errors="replace").splitlines()
            if lines[:2] != head[: len(lines)]:
                raise StorageError(
                    f"{path} begins {lines[0]!r}, and this study's would begin {head[0]!r}. "
                    "Use the same settings, or another folder."
                )
            file.truncate(len(whole + end))
            file.write("".join(f"{line}\n" for line in head[len(lines) :]).encode())
        for number, line in enumerate(lines[2:], start=3):
            try:
                scenario, levels, size, replicate, dqp, linearized, quantreg = line.split(",")
                trial = Trial(scenario, int(levels), int(size), int(replicate))
                self.errors[trial] = (float(dqp), float(linearized), float(quantreg))
            except ValueError:
                raise StorageError(
                    f"{path}, line {number}, is damaged. Delete that line and it will be redone."
                ) from None

    def add(self, trial: Trial, errors: tuple[float, ...]) -> None:
        """Record a trial, to full precision."""
        with self._path.open("ab") as file:
            file.write(f"{','.join(map(str, (*trial, *errors)))}\n".encode())
        self.errors[trial] = errors
