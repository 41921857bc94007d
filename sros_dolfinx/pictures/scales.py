"""Colour scales in bands between round numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from ..runtime.arrays import Array
from .labels import Statistic, number

type Bytes = NDArray[np.uint8]

_GREY = (0.94, 0.94, 0.94, 1.0)
_ROUNDING = 1e-6  # of the range: values this far past a round level do not earn another band
_UNDERSHOOT = 0.02  # of the peak: negative values smaller than this do not make a field a signed one
_DECADES = 3  # that a plume's logarithmic scale spans, unless a threshold is lower


@dataclass(frozen=True)
class Scale:
    """Bands of colour between `levels`.

    Attributes:
        colours: The name of a colour map.
        part: The part of that map which is used.
        below: What grey stands for, if any values are below the first level or missing.
    """

    levels: Array
    colours: str
    part: tuple[float, float] = (0.08, 0.95)
    logarithmic: bool = False
    below: str | None = None

    @property
    def palette(self) -> Bytes:
        """RGBA colours: none for outside the mesh, then grey, then one for each band."""
        bands = colormaps[self.colours](np.linspace(*self.part, len(self.levels) - 1))
        return np.round(255 * np.vstack([(1, 1, 1, 0), _GREY, bands])).astype(np.uint8)

    def bands(self, values: Array) -> Bytes:
        """The place in the palette of each value."""
        index = np.full(values.shape, 2, dtype=np.uint8)
        slack = 1e-9 * np.diff(self.levels)  # a value that is on a level gets one colour, whatever its rounding
        for level in self.levels[1:-1] - slack[:-1]:
            index += values >= level
        index[~np.isfinite(values)] = 1
        if self.below is not None:
            index[values < self.levels[0] - slack[0]] = 1
        return index

    def draw_bar(self, axes: Axes, label: str) -> None:
        """Fill some axes with the colour bar."""
        grey = self.below is not None
        colours = self.palette[2 - grey :] / 255
        edges = np.arange(len(colours) + 1) - grey
        bar = axes.figure.colorbar(ScalarMappable(BoundaryNorm(edges, len(colours)), ListedColormap(colours)), cax=axes)
        ticks = {float(place): number(level, 12) for place, level in enumerate(self.levels)}
        if self.below:
            ticks[-0.5 if self.below == "0" else -0.9] = self.below
        if self.below == "0":
            ticks[0] = ""
        bar.set_ticks(list(ticks), labels=list(ticks.values()))
        bar.minorticks_off()
        bar.set_label(label + ", log scale" * self.logarithmic)


def finite_range(frames: Sequence[Array]) -> tuple[float, float]:
    """The least and the greatest of the values that are not missing."""
    finite = (values[np.isfinite(values)] for values in frames)
    ends = [float(end) for values in finite if len(values) for end in (values.min(), values.max())] or [0.0]
    return min(ends), max(ends)


def linear_levels(low: float, high: float) -> Array:
    """About ten round bands that cover a range."""
    if high - low <= 1e-9 * max(abs(low), abs(high)) or high - low < 1e-200:
        low, high = (low - abs(low) / 2, high + abs(high) / 2) if abs(high) > 1e-200 else (0.0, 1.0)
    margin = _ROUNDING * (high - low)
    return np.asarray(MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(low + margin, high - margin))


def logarithmic_levels(low: float, high: float) -> Array:
    """Round levels that cover a positive range, with fewer in a decade as the range grows."""
    decades = math.log10(high / low)
    factors = (1, 2, 5) if decades <= 3.7 else (1, 3) if decades <= 5.5 else (1,)
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 13, math.ceil(decades / 12) or 1)
    levels = np.array([float(f"{factor}e{power}") for power in powers for factor in factors])
    first = max(int(np.searchsorted(levels, low * (1 + _ROUNDING))) - 1, 0)
    last = max(int(np.searchsorted(levels, high * (1 - _ROUNDING))), first + 1)
    return levels[first : last + 1]


def medium_scale(values: Array) -> Scale:
    """Pale colours for a permeability or a speed, over which dark streamlines show."""
    positive = values[values > 0]
    if len(positive) and positive.max() > 10 * positive.min():
        levels = logarithmic_levels(max(positive.min(), 1e-30 * positive.max()), positive.max())
        darkest = 0.55 if len(levels) > 6 else 0.35  # few bands are told apart in paler colours
        return Scale(levels, "YlOrBr", (0.0, darkest), True, "less" if values.min() < levels[0] else None)
    return Scale(linear_levels(values.min(), values.max()), "YlOrBr", (0.0, 0.4))


def scale_for(
    statistic: Statistic, frames: Sequence[Array], thresholds: Sequence[float] = (), log: bool | None = None
) -> Scale:
    """One scale for some frames of an array. With `log` None, it is logarithmic if a linear one would hide a plume."""
    if statistic.is_probability:
        return Scale(np.r_[1e-6, 1:11] / 10, "YlOrRd", (0.05, 0.9), below="0")
    low, high = finite_range(frames)
    if statistic.kind == "arrival":
        return Scale(linear_levels(low, high), "viridis", (0.15, 1.0), below="never")
    if low < -_UNDERSHOOT * high and not (log and high > 0):
        if high <= 0:
            return Scale(linear_levels(low, high), "Blues_r")
        levels, reach = linear_levels(low, high), max(-low, high)
        middles = (levels[[0, -2]] + levels[[1, -1]]) / 2
        return Scale(levels, "RdBu_r", tuple(0.5 + 0.42 * middles / reach))
    colours = "YlGnBu" if statistic.is_concentration else "BuPu"
    limits = [limit for limit in thresholds if 0 < limit < high and statistic.is_concentration]
    if high > 1e-200 and (_needs_logarithm(frames, low, high, limits) if log is None else log):
        floor = max(min([high / 10**_DECADES, *(limit / 2 for limit in limits)]), low)
        levels = logarithmic_levels(floor, high)
        return Scale(levels, colours, (0.08, 0.88), True, "less" if low < levels[0] else None)
    scale = Scale(linear_levels(max(low, 0), high), colours, (0.02, 0.88))
    if low < -1e-3 * high:  # an undershoot is shown, and rounding is not
        return replace(scale, below="< 0")
    return scale


def _needs_logarithm(frames: Sequence[Array], low: float, high: float, limits: Sequence[float]) -> bool:
    """Whether a threshold, or most of the plume, would fall in the lowest band of a linear scale."""
    if low > high / 30:
        return False
    plume, core = (sum(int((values > high * share).sum()) for values in frames) for share in (10.0**-_DECADES, 0.1))
    small = core < sum(map(len, frames)) / 5
    return core < plume * (0.5 if small else 0.25) or any(limit < high / 15 for limit in limits)
