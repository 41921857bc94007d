"""A result folder: who is using it, which case it holds, and which of its files are ours."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ..ensemble.checkpoint import FORMAT, PATTERN, count_earlier_samples, read_header, require_format
from ..runtime.errors import InputError, notice
from ..runtime.figure_names import FIGURE
from ..runtime.lease import Lease, Taken
from ..runtime.machine import PARTIAL, atomic_write, finished_name
from ..runtime.tables import Table
from .identity import differences

# Everything that we ever write. Nothing else is removed or replaced.
_OURS = re.compile(
    r"summary\.json|report\.html|statistics\.pvd|flow\.vtu|(probes|wells|quantities)\.csv|convergence\.(json|csv)"
    r"|samples/\d{6,}(\.pvd|\.json|/\d{4,}\.vtu)|state/(case\.json|samples-[0-9a-f]{16}\.npz)"
    r"|statistics/\d{4,}\.vtu|" + FIGURE.pattern
)
_OVERWRITE = "--overwrite (in Python, overwrite=True)"


def write_json(path: Path, content: Table) -> None:
    """Write strict JSON."""
    text = json.dumps(content, indent=2, allow_nan=False)
    with atomic_write(path, durable=path.name == "case.json") as file:
        file.write(text.encode() + b"\n")


class Folder:
    """A result folder, locked against other runs until `close`. Only rank 0 holds one.

    Attributes:
        stored: The identity of the case that it holds, unless that is to be overwritten.
        earlier_samples: How many of its samples, failed ones included, were computed by a release of format 1.
        notes: What `note` has recorded, in this run and in those that it resumes.
    """

    def __init__(self, path: Path, overwrite: bool) -> None:
        self.path, self._overwrite, self._state = path, overwrite, path / "state"
        self._lease: Lease | None = None
        self.stored: Table | None = None
        self.earlier_samples = 0
        self.notes: Table = {}
        self._claimed: Table | None = None
        self._made: list[Path] = []
        try:
            self._made = [folder for folder in (self._state, path, *path.parents) if not folder.exists()]
            self._state.mkdir(parents=True, exist_ok=True)
            self._lease = Lease(self._state / "lock")
            if not self._lease.locked:
                notice(f"{path} is on a file system with no locks, so a second job in it may go unnoticed.")
            self._inspect()
        except Taken as holder:
            raise self._in_use(holder) from None
        except OSError as error:
            self.close()
            raise InputError(f'out = "{path}": cannot write there ({error.strerror}). Choose another folder.') from None
        except BaseException:
            self.close()
            raise

    def _in_use(self, holder: Taken) -> InputError:
        self._made = []  # the folder is the other run's now
        return InputError(
            f'out = "{self.path}": another run is using this folder ({holder}). '
            "Wait for it to end, or choose another folder."
        )

    def _files(self) -> list[Path]:
        patterns = ("*", "statistics/*", "samples/*", "samples/*/*", "figures/*", "figures/species/*", "state/*")
        found = (file for pattern in patterns for file in self.path.glob(pattern) if not file.is_dir())
        return [file for file in found if _OURS.fullmatch(finished_name(file.relative_to(self.path).as_posix()))]

    def _inspect(self) -> None:
        record = self._state / "case.json"
        files = [file for file in self._files() if not file.name.endswith(PARTIAL)]
        if files and not any(file.parent == self._state or _is_summary(file) for file in files):
            raise InputError(
                f'out = "{self.path}": {files[0]} is not ours, and would be replaced. Choose another folder.'
            )
        if self._overwrite or not files:
            return
        try:
            content = json.loads(record.read_bytes())
            require_format(content["format"], record)
            self.stored = dict(content["identity"])
            if content["format"] == 1:
                self.earlier_samples = count_earlier_samples(self._state, self.stored)
            else:
                self.notes = dict(content["notes"])
                # A kill during an overwrite can leave the record, and none of the samples that it counts.
                self.earlier_samples = int(content["earlier_samples"]) if any(self._state.glob(PATTERN)) else 0
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, FileNotFoundError):
            self._restore(record)

    def _restore(self, record: Path) -> None:
        headers = filter(None, map(read_header, self._state.glob(PATTERN)))
        header = max(headers, key=lambda header: header["format"], default=None)
        if header is None:
            raise InputError(
                f'out = "{self.path}": {record} is missing or damaged, so the results there cannot be resumed. '
                f"Choose another folder, or replace them with {_OVERWRITE}."
            ) from None
        notice(f"{record} was missing or damaged, and is restored from a checkpoint.")
        self.stored = header["identity"]
        self.earlier_samples = count_earlier_samples(self._state, header["identity"])

    def require_same(self, identity: Table) -> None:
        """Refuse a folder that holds another case."""
        if self.stored is not None and (found := differences(self.stored, identity)):
            listed = "; ".join(found[:1] if found[0].startswith("command") else found[:6])
            raise InputError(
                f'out = "{self.path}": this folder holds another case: {listed}. '
                f"Choose another folder, or replace it with {_OVERWRITE}."
            )

    def claim(self, identity: Table) -> None:
        """Make the folder this case's. Call it once the input is known to be good."""
        assert self._lease
        try:
            self._lease.verify()
        except Taken as holder:
            raise self._in_use(holder) from None
        # The record goes last, so that a kill in the middle leaves a folder that is still known to be ours.
        self.remove(lambda name: name != "state/case.json" and (self._overwrite or name.endswith(PARTIAL)))
        self._claimed = identity
        self._write_record()
        self._made = []

    def note(self, key: str, value: object) -> None:
        """Keep a small fact, in strict JSON, for later resumes. Nothing is written before `claim`."""
        self.notes[key] = json.loads(json.dumps(value, allow_nan=False))
        if self._claimed is not None:
            self._write_record()

    def _write_record(self) -> None:
        """This one atomic write also migrates a folder of format 1, whose checkpoints are read as they are."""
        facts = {"format": FORMAT, "earlier_samples": self.earlier_samples, "notes": self.notes}
        write_json(self._state / "case.json", facts | {"identity": self._claimed})

    def remove(self, chosen: Callable[[str], bool]) -> None:
        """Remove those of our files whose relative name is chosen, and the folders that this empties."""
        for file in self._files():
            if chosen(file.relative_to(self.path).as_posix()):
                file.unlink()
                for parent in file.relative_to(self.path).parents[:-1]:
                    with suppress(OSError):
                        (self.path / parent).rmdir()

    def close(self) -> None:
        """Let other runs in. A folder made for input that proved bad is taken away."""
        if self._made:
            with suppress(OSError):
                (self._state / "lock").unlink(missing_ok=True)
        if self._lease:
            self._lease.release()
            self._lease = None
        with suppress(OSError):
            for folder in self._made:
                folder.rmdir()


def _is_summary(file: Path) -> bool:
    try:
        return file.suffix == ".json" and "sros-dolfinx" in json.loads(file.read_bytes())["versions"]
    except (ValueError, KeyError, TypeError):
        return False
