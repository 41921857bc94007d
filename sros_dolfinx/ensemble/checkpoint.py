"""Tallies on disk. `docs/reliability.md` gives the format.

Each rank rewrites one file of its own, atomically, and each file lists the samples that it holds. So there
is no index to keep in step: on a resume, files are taken from the largest down, and any that overlaps those
taken is left over from a merge.
"""

import json
import secrets
import time
import zipfile
from dataclasses import fields
from pathlib import Path

import numpy as np

from ..runtime.errors import InputError, SrosError, notice
from ..runtime.machine import atomic_write
from ..runtime.tables import Table
from .matching import differing_keys
from .moments import Moments, SquareMoments
from .tally import Tally

FORMAT = 2
PATTERN = "samples-" + "[0-9a-f]" * 16 + ".npz"
_LEAST_INTERVAL = 2.0  # seconds
_COST = 0.02  # the share of the wall time that saving may take


def require_format(version: object, path: Path) -> None:
    """Refuse state from a later release."""
    if version not in range(1, FORMAT + 1):
        raise InputError(
            f"{path} has format {version}, and this release reads formats up to {FORMAT}. Upgrade sros-dolfinx."
        )


def write_tally(path: Path, tally: Tally, identity: Table, earlier_samples: int = 0) -> None:
    """Save a tally, with the identity of its case and the number of its samples that came from format 1."""
    arrays: Table = {"done": np.array(sorted(tally.done), dtype=np.int64)}
    for name, moments in tally.moments.items():
        arrays |= {f"{part}.{name}": values for part, values in vars(moments).items() if part != "count"}
    arrays |= {f"sum.{name}": values for name, values in tally.sums.items()}
    arrays |= {f"max.{name}": values for name, values in tally.maxima.items()}
    arrays |= {
        "row_samples": np.array(list(tally.rows), dtype=np.int64),
        "rows": np.array(list(tally.rows.values())),
    }
    if tally.answers:
        arrays["answer_samples"] = np.array(list(tally.answers), dtype=np.int64)
        arrays["answers"] = np.array(list(tally.answers.values()))
    header = {"format": FORMAT, "identity": identity, "failed": tally.failed, "arrays": list(arrays)}
    header["counts"] = {name: int(moments.count) for name, moments in tally.moments.items()}
    header["earlier_samples"] = earlier_samples
    with atomic_write(path, durable=True) as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), dtype=np.uint8), **arrays)


def read_header(path: Path) -> Table | None:
    """A file's header and its samples, or None if a checksum or anything else shows damage."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():
                return None
        with np.load(path, allow_pickle=False) as stored:
            header = json.loads(stored["header"].tobytes())
            require_format(header["format"], path)
            if set(stored.files) != {"header", *header["arrays"]}:
                return None
            done = set(stored["done"].tolist())
            return {"counts": {}, "earlier_samples": len(done)} | header | {"done": done}  # format 1 has neither key
    except (SrosError, MemoryError, PermissionError):
        raise
    except Exception:  # zipfile and NumPy meet damage with many kinds of error
        return None


def _read_tally(path: Path, header: Table) -> Tally:
    tally = Tally(header["done"], header["failed"])
    with np.load(path, allow_pickle=False) as stored:
        tally.rows = dict(zip(stored["row_samples"].tolist(), stored["rows"]))
        if "answers" in stored:
            tally.answers = dict(zip(stored["answer_samples"].tolist(), stored["answers"]))
        for key in header["arrays"]:
            kind, _, name = key.partition(".")
            if kind == "mean":
                kept = SquareMoments if f"products.{name}" in stored else Moments
                parts = (stored[f"{part.name}.{name}"] for part in fields(kept)[1:])
                tally.moments[name] = kept(header["counts"].get(name, tally.completed), *parts)
            elif kind in ("sum", "max"):
                (tally.sums if kind == "sum" else tally.maxima)[name] = stored[key]
    return tally


def _usable(headers: dict[Path, Table | None], identity: Table) -> dict[Path, Table]:
    """The files to resume from: whole, of this case, and with no sample in common."""
    whole = {path: header for path, header in headers.items() if header}
    taken: dict[Path, Table] = {}
    done: set[int] = set()
    for path, header in sorted(whole.items(), key=lambda item: (-len(item[1]["done"]), item[0])):
        if not differing_keys(header["identity"], identity) and done.isdisjoint(header["done"]):
            taken[path] = header
            done |= header["done"]
    return taken


def count_earlier_samples(folder: Path, identity: Table) -> int:
    """How many of the samples that a resume would load came from format 1."""
    headers = {path: read_header(path) for path in folder.glob(PATTERN)}
    return sum(header["earlier_samples"] for header in _usable(headers, identity).values())


class Checkpoints:
    """One rank's saving, in the state folder of a run. With no folder, nothing is saved.

    Attributes:
        seconds: The time spent on saving.
    """

    def __init__(self, folder: Path | None, identity: Table) -> None:
        self._folder, self._identity = folder, identity
        self._name = f"samples-{secrets.token_hex(8)}.npz"
        self._absorbed: list[Path] = []
        self._earlier_samples = 0
        self._saved, self._last, self._cost, self.seconds = 0, time.monotonic(), 0.0, 0.0

    def load(self) -> Tally:
        """All that is saved. This rank's next save takes the place of the files that it came from."""
        self._absorbed = sorted(self._folder.glob(PATTERN)) if self._folder else []
        headers = {path: read_header(path) for path in self._absorbed}
        for path, header in headers.items():
            if not header or differing_keys(header["identity"], self._identity):
                fault = "of another case" if header else "damaged"
                notice(f"The checkpoint {path} is {fault}. Its samples are done again.")
        tally = Tally()
        for path, header in _usable(headers, self._identity).items():
            tally.merge(_read_tally(path, header))
            self._earlier_samples += header["earlier_samples"]
        self._saved = len(tally.done) if len(self._absorbed) == 1 else 0
        return tally

    def save_if_due(self, tally: Tally) -> None:
        """Save every few seconds, or as seldom as keeps the cost small."""
        waited = time.monotonic() - self._last
        if waited >= _LEAST_INTERVAL and waited * _COST >= (self._cost or tally.size_in_bytes() / 3e8):
            self.save(tally)

    def save(self, tally: Tally, complete: bool = False) -> None:
        """Save what is new. A `complete` tally holds every rank's samples, and replaces their files."""
        if self._folder is None or len(tally.done) == self._saved:
            return
        start = time.monotonic()
        write_tally(self._folder / self._name, tally, self._identity, self._earlier_samples)
        for path in list(self._folder.glob(PATTERN)) if complete else self._absorbed:
            if path.name != self._name:
                path.unlink(missing_ok=True)
        self._absorbed, self._saved, self._last = [], len(tally.done), time.monotonic()
        self._cost = self._last - start
        self.seconds += self._cost
