"""The highest value so far at each node, and the time at which each threshold was first exceeded."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..engines.engine import Engine
from ..engines.trajectory import frames_by_step
from ..runtime.arrays import Array, Indices
from ..space.realisation import Realisation
from .columns import Column
from .tally import Tally


class Peaks:
    """An `Observer` of one species at every step. A path counts as linear between its steps.

    Attributes:
        frames: The highest value up to each frame, with shape (lanes, frames, nodes).
    """

    def __init__(self, column: Column, frame_steps: Array | Indices, dt: float, shape: tuple[int, int]) -> None:
        """`shape` is (nodes, lanes)."""
        self._column, self._dt, self._frames_at = column, dt, frames_by_step(frame_steps)
        self.frames = np.empty((shape[1], len(frame_steps), shape[0]))
        self._arrivals = np.zeros((len(column.thresholds), *shape))
        self._levels = np.array([*sorted(column.thresholds), np.inf])
        self._next_level = np.full(shape, self._levels[0])  # so a step makes one comparison for all thresholds
        self._peak, self._before = np.full(shape, -np.inf), np.zeros(shape)

    def begin(self, samples: Mapping[int, Realisation]) -> None:
        """Peaks do not depend on the medium."""

    def record(self, step: int, engine: Engine, lanes: Iterable[int]) -> None:
        """Take in the state after so many steps."""
        state = engine.states()[self._column.position]
        if len(crossed := np.flatnonzero(state > self._next_level)):
            before, now, waiting = self._before.take(crossed), state.take(crossed), self._next_level.take(crossed)
            for arrival, level in zip(self._arrivals, self._column.thresholds):
                new = (waiting <= level) & (now > level)
                steps = step - (now[new] - level) / (now[new] - before[new]) if step else 0.0
                arrival.put(crossed[new], steps * self._dt)
            self._next_level.put(crossed, self._levels[self._levels.searchsorted(now)])
        for frame, share in self._frames_at.get(step, ()):
            value = state if share == 1 else self._before + share * (state - self._before)
            self.frames[:, frame] = np.maximum(self._peak, value).T
        np.maximum(self._peak, state, out=self._peak)
        self._before[:] = state

    def enter(self, lane: int, tally: Tally) -> None:
        """Add a lane that ran to the end."""
        prefix, peaks = self._column.prefix, self.frames[lane]
        tally.add_sum(f"{prefix}peak_samples", 1)
        tally.add_sum(f"{prefix}peak", peaks)
        for index, level in enumerate(self._column.thresholds):
            exceeded = peaks > level
            tally.add_sum(f"{prefix}ever{index}", exceeded)
            tally.add_sum(f"{prefix}arrival{index}", exceeded * self._arrivals[index, :, lane].copy())
