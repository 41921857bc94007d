"""What all pictures share."""

from typing import Any

from matplotlib import rc_context
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .labels import number

DPI = 150
WIDTH = 7.2  # inches
CURVE = "#1f5fa8"
LIMIT = "#d7191c"  # the colour of a threshold
DASHES = ("solid", "dashed", "dotted", "dashdot")  # of the first thresholds; further ones are not marked


def styled() -> Any:
    """A decorator for functions that make figures. Under it, names and units are never read as mathematics."""
    return rc_context(
        {
            "text.parse_math": False,
            "text.usetex": False,
            "font.size": 9.5,
            "axes.titlesize": 10,
            "legend.frameon": False,
            "figure.autolayout": False,
            "figure.constrained_layout.use": False,
        }
    )


def round_ticks(axis: Axis, most: int = 7) -> None:
    """Put ticks at round numbers, each written in full."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, axis)))


def _tick(value: float, axis: Axis) -> str:
    low, high = axis.get_view_interval()
    return number(0.0 if abs(value) < 1e-9 * abs(high - low) else value, 12)
