"""A case: everything that decides a result. `docs/case-file.md` describes each key."""

from collections.abc import Iterable, Mapping
from typing import Annotated

from pydantic import BeforeValidator

from .boundary import Condition
from .controls import Ensemble, Solver, Time
from .flow import Flow
from .mesh import Mesh
from .noise import Noise
from .output import Output
from .section import (
    ByName,
    Entry,
    Section,
)
from .settings import apply_settings
from .transport import Transport


def _mesh(value: Entry) -> Entry:
    return Mesh(dolfinx=value) if hasattr(value, "topology") else value


class Case(Section):
    """A whole problem. Each table is its class, or a dict with the same keys."""

    mesh: Annotated[Mesh, BeforeValidator(_mesh)]
    flow: Flow | None = None
    transport: Transport = Transport()
    boundary: Annotated[dict[str, Condition], ByName] = {}
    noise: Noise | None = None
    time: Time
    ensemble: Ensemble = Ensemble()
    solver: Solver = Solver()
    output: Output = Output()

    def with_settings(self, settings: Mapping[str, Entry] | Iterable[str]) -> "Case":
        """A copy with some keys changed: `{"time.steps": 128}`, or `["time.steps=128"]` as `--set` takes.

        The value None removes a key.
        """
        return Case(**apply_settings(self.entries(), settings))
