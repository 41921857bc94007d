"""What is recorded of a path."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..runtime.arrays import Array, Indices, Sparse
from ..schemes.failure import Failure
from ..schemes.summary import PathSummary
from ..space.realisation import Realisation
from .engine import Engine


def spaced_steps(count: int, steps: int) -> Indices:
    """Step 0 and up to `count` more, evenly spread, the last at the end."""
    count = min(count, steps)
    return (2 * np.arange(count + 1) * steps + count) // (2 * count)


def frames_by_step(frame_steps: Array | Indices) -> dict[int, list[tuple[int, float]]]:
    """The frames that each step completes, with the share of the step that lies before each."""
    frames: dict[int, list[tuple[int, float]]] = {}
    for frame, place in enumerate(frame_steps.tolist()):
        step = math.ceil(place)
        frames.setdefault(step, []).append((frame, 1 - (step - place)))
    return frames


class Observer(Protocol):
    """Follows the lanes of one batch through every step."""

    def begin(self, samples: Mapping[int, Realisation]) -> None:
        """Take in the sample of each lane. One whose draws break a rule has none."""

    def record(self, step: int, engine: Engine, lanes: Iterable[int]) -> None:
        """Take in the state after so many steps."""


@dataclass(frozen=True)
class Watch:
    """What to record of each path: the whole state at some steps, and `probes` @ state at others.

    A frame whose number of steps is not whole is interpolated between the steps on either side.
    Where the rows of `probes` depend on the medium, `probes_of` gives those of a sample.
    """

    frame_steps: Array | Indices
    probe_steps: Indices | None = None
    probes: Sparse | None = None
    observers: Sequence[Observer] = ()
    probes_of: Callable[[Realisation], Sparse] | None = None


@dataclass
class Trajectory:
    """One sample's path. After a failure, only the first `reached` frames hold values.

    Attributes:
        frames, curves: A row for each time, which runs through the species in turn.
        initial_range: The least and greatest initial value of each species.
        budget: The terms of the mass budget.
    """

    sample: int
    frames: Array
    curves: Array
    summary: PathSummary
    initial_range: tuple[Array, Array]
    reached: int = 0
    failure: Failure | None = None
    budget: Array | None = None


class Recorder:
    """Fills the trajectories of an engine's lanes."""

    def __init__(
        self, watch: Watch, samples: Sequence[int], shape: tuple[int, ...], summaries: Sequence[PathSummary]
    ) -> None:
        """`shape` is that of a state."""
        self._watch = watch
        self._frames_at, self._observers = frames_by_step(watch.frame_steps), watch.observers
        self._before_frames = {step - 1 for step, frames in self._frames_at.items() if frames[0][1] < 1}
        self._before = np.empty(0)
        self._probe_at: dict[int, int] = {}
        species, nodes = shape
        probes = 0
        if watch.probes is not None and watch.probe_steps is not None:
            self._probe_at = {step: index for index, step in enumerate(watch.probe_steps.tolist())}
            probes = watch.probes.shape[0]
        frames, curves = (len(watch.frame_steps), species * nodes), (len(self._probe_at), species * probes)
        self.paths = [
            Trajectory(sample, np.empty(frames), np.empty(curves), summary, (summary.low.copy(), summary.high.copy()))
            for sample, summary in zip(samples, summaries)
        ]

    def begin(self, samples: Mapping[int, Realisation]) -> None:
        """Take in the sample of each lane."""
        for observer in self._observers:
            observer.begin(samples)
        shared, probes_of = self._watch.probes, self._watch.probes_of
        if self._probe_at and shared is not None and samples:
            rows = [probes_of(sample) for sample in samples.values()] if probes_of else [shared]
            self._probed = np.unique(np.concatenate([one.indices for one in rows]))
            self._weights = [one[:, self._probed] for one in rows]
            self._weights_of = {lane: index if probes_of else 0 for index, lane in enumerate(samples)}

    def record(self, step: int, engine: Engine, lanes: Iterable[int]) -> None:
        """Take what is wanted of the state after so many steps."""
        for observer in self._observers:
            observer.record(step, engine, lanes)
        for frame, share in self._frames_at.get(step, ()):
            states = engine.states() if share == 1 else self._before + share * (engine.states() - self._before)
            for lane in lanes:
                self.paths[lane].frames[frame] = states[:, :, lane].reshape(-1)
                self.paths[lane].reached += 1
        if step in self._before_frames:
            self._before = engine.states().copy()
        if step in self._probe_at:
            probed = engine.states(self._probed)
            values = [np.concatenate([weights @ state for state in probed]) for weights in self._weights]
            for lane in lanes:
                self.paths[lane].curves[self._probe_at[step]] = values[self._weights_of[lane]][:, lane]

    def add_budget(self, lane: int, terms: Array) -> None:
        """Add the budget of a period. Its first term, the initial mass, is that of the first period."""
        path = self.paths[lane]
        if path.budget is None:
            path.budget = terms
        else:
            path.budget[..., 1:] += terms[..., 1:]
