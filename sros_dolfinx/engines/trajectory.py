"""What is recorded of a path."""

from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Array, Indices, Sparse
from ..schemes.failure import Failure
from ..schemes.summary import PathSummary


def spaced_steps(count: int, steps: int) -> Indices:
    """Step 0 and up to `count` more, evenly spread, the last at the end."""
    count = min(count, steps)
    return (2 * np.arange(count + 1) * steps + count) // (2 * count)


@dataclass(frozen=True)
class Watch:
    """What to record of each path: the whole state at some steps, and `probes` @ state at others."""

    frame_steps: Indices
    probe_steps: Indices | None = None
    probes: Sparse | None = None


@dataclass
class Trajectory:
    """One sample's path. After a failure, only the first `reached` frames hold values."""

    sample: int
    frames: Array
    curves: Array
    reached: int = 0
    failure: Failure | None = None
    summary: PathSummary | None = None
    budget: Array | None = None
