"""The implicit stages of a step, with the boundary data that each sees."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..space.conditions import Conditions


class Stage(NamedTuple):
    """One implicit solve of a step. `held` and `load` run through the species in turn.

    Attributes:
        time: When the reactions are evaluated.
        weight: How many times its change counts in the step's.
        held: The values at the fixed nodes.
        load: The load at the loaded nodes.
    """

    time: float
    weight: float
    held: Array
    load: Array


def stages_of(conditions: Sequence[Conditions], t: float, dt: float, gamma: float) -> list[Stage]:
    """One stage if `gamma` is 1, or two of length γ Δt that end at t + γ Δt and at t + Δt.

    The loads, weighted, add up to the mean load of the step. A held value that jumps inside the step acts with
    its mean, so that the water carries in the right mass.
    """
    ends = [t + dt] if gamma == 1 else [t + gamma * dt, t + dt]
    held, loads = [], []
    for one in conditions:
        jumps = not one.steady and one.held_jumps(t, t + dt)
        held.append([one.mean_held(t, t + dt) if jumps else one.held(end) for end in ends])
        mean = one.load(t, t + dt)
        if gamma == 1 or one.steady or one.load_jumps(t, t + dt):
            loads.append([mean] * len(ends))
        else:  # a line through the mean, no steeper than keeps its sign
            rise = np.clip(4 * (one.load(t + dt / 2, t + dt) - mean), -2 * np.abs(mean), 2 * np.abs(mean))
            loads.append([mean + (gamma - 0.5) * rise, mean + 0.5 * rise])
    times, weights = ([t], [1.0]) if gamma == 1 else (ends, [(1 - gamma) / gamma, 1.0])
    return [
        Stage(time, weight, np.concatenate(values), np.concatenate(load))
        for time, weight, values, load in zip(times, weights, zip(*held), zip(*loads))
    ]
