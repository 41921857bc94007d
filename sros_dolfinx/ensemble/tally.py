"""Everything that is known of a set of samples, in a form that merges in any order."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.arrays import Array
from ..schemes.failure import Failure
from .moments import Moments


@dataclass
class Tally:
    """What a set of samples adds up to.

    Attributes:
        done: Their numbers, failed ones included.
        failed: The number, time and cause of each that failed. These add nothing to the rest.
        moments, sums, maxima: Named reductions over the others.
        rows: Small arrays kept for single samples.
        answers: The drawn parameters and then the quantities of each completed sample.
    """

    done: set[int] = field(default_factory=set)
    failed: list[Failure] = field(default_factory=list)
    moments: dict[str, Moments] = field(default_factory=dict)
    sums: dict[str, Array] = field(default_factory=dict)
    maxima: dict[str, Array] = field(default_factory=dict)
    rows: dict[int, Array] = field(default_factory=dict)
    answers: dict[int, Array] = field(default_factory=dict)

    @property
    def completed(self) -> int:
        """How many samples ran to the end."""
        return len(self.done) - len(self.failed)

    def add_moments(self, name: str, values: Array) -> None:
        """Add one sample's values to a mean and variance."""
        if name not in self.moments:
            self.moments[name] = Moments.empty(values.shape)
        self.moments[name].add(values)

    def merge_moments(self, name: str, moments: Moments) -> None:
        """Take in the moments of other samples, which must not be used again."""
        if self.moments.setdefault(name, moments) is not moments:
            self.moments[name].merge(moments)

    def add_sum(self, name: str, values: ArrayLike) -> None:
        """Add to a sum. Truth values are counted."""
        values = np.asarray(values)
        if name not in self.sums:
            self.sums[name] = np.zeros(values.shape, np.int32 if values.dtype == bool else values.dtype)
        self.sums[name] += values

    def add_maximum(self, name: str, values: ArrayLike) -> None:
        """Raise a maximum."""
        self.maxima[name] = np.asarray(np.maximum(self.maxima.get(name, values), values))

    def merge(self, other: "Tally") -> None:
        """Take in the tally of other samples, which must not be used again."""
        assert self.done.isdisjoint(other.done), "a sample would be counted twice"
        self.done |= other.done
        self.failed = sorted(self.failed + other.failed, key=lambda failure: failure["sample"])
        self.rows |= other.rows
        self.answers |= other.answers
        for name, moments in other.moments.items():
            self.merge_moments(name, moments)
        for name, values in other.sums.items():
            self.add_sum(name, values)
        for name, values in other.maxima.items():
            self.add_maximum(name, values)

    def size_in_bytes(self) -> int:
        """Roughly what it takes to store."""
        arrays = [*self.sums.values(), *self.rows.values(), *self.answers.values()]
        return sum(array.nbytes for array in arrays) + sum(2 * each.mean.nbytes for each in self.moments.values())
