"""What an array of the results holds, and the words, units and numbers that label it."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Array
from ..runtime.tables import Table

_ARRAY = re.compile(
    r"(mean|variance|standard_deviation|standard_error|peak_mean)|(exceedance|ever_exceedance|arrival)_([-+.e\d]+)"
)
_TITLES = {
    "sample": "{u} in one sample",
    "mean": "Mean of {u}",
    "variance": "Variance of {u}",
    "standard_deviation": "Standard deviation of {u}",
    "standard_error": "Standard error of the mean of {u}",
    "peak_mean": "Mean of the peak of {u}",
    "exceedance": "Probability that {u} exceeds {limit}",
    "ever_exceedance": "Probability that {u} has exceeded {limit}",
    "arrival": "Mean time at which {u} first exceeds {limit}",
}


def number(value: float, digits: int = 3) -> str:
    """A number to some significant digits, with an exponent only if it is very large or small."""
    if not math.isfinite(value):
        return str(value).replace("-", "−")
    rounded = float(f"{value:.{digits}g}") + 0.0
    if rounded == 0 or 1e-4 <= abs(rounded) < 1e7:
        text = np.format_float_positional(rounded, trim="-")
    else:
        text = np.format_float_scientific(rounded, trim="-", exp_digits=1).replace("+", "")
    return text.replace("-", "−")


def position(point: Sequence[float]) -> str:
    """Such as "(40, 12.5)", or "x = 40" on a line."""
    if len(point) == 1:
        return f"x = {number(point[0], 10)}"
    return f"({', '.join(number(x, 10) for x in point)})"


def species_of(summary: Table) -> list[str]:
    """The names of the species. A case of the single u has none."""
    return list(summary["case"].get("species") or ())


@dataclass(frozen=True)
class Units:
    """The labels of `output.units`. One that is not given is empty."""

    length: str = ""
    time: str = ""
    concentration: str = ""

    @classmethod
    def of(cls, summary: Table) -> "Units":
        """The units of a run."""
        given = summary["case"]["output"].get("units") or {}
        return cls(*(given.get(key) or "" for key in ("length", "time", "concentration")))

    def moment(self, time: float) -> str:
        """Such as "t = 365 d"."""
        return f"t = {amount(time, self.time)}"


def amount(value: float, unit: str, digits: int = 6) -> str:
    """A number with its unit."""
    return f"{number(value, digits)} {unit}".rstrip()


def with_unit(name: str, unit: str) -> str:
    """The label of an axis."""
    return f"{name} ({unit})" if unit else name


@dataclass(frozen=True)
class Statistic:
    """The meaning of an array's name.

    Attributes:
        kind: Such as "mean" or "exceedance". It is "sample" for a kept path, and "other" for an unknown name.
        stem: The name without its species.
    """

    name: str
    kind: str
    stem: str
    species: str | None = None
    threshold: float | None = None

    @classmethod
    def of(cls, name: str, summary: Table) -> "Statistic":
        """Read a name such as "pce_exceedance_0.2"."""
        known = species_of(summary)
        if name in (known or ["u"]):
            return cls(name, "sample", "sample", name if known else None)
        for species in [*sorted(known, key=len, reverse=True), None]:
            prefix = f"{species}_" if species else ""
            if name.startswith(prefix) and (match := _ARRAY.fullmatch(name, len(prefix))):
                return cls(name, match[1] or match[2], match[0], species, float(match[3]) if match[3] else None)
        return cls(name, "other", name)

    @property
    def solute(self) -> str:
        """The species' name, or "u"."""
        return self.species or "u"

    @property
    def is_probability(self) -> bool:
        """Whether the values are shares of the samples."""
        return self.kind.endswith("exceedance")

    @property
    def is_concentration(self) -> bool:
        """Whether the values can be compared with a threshold."""
        return self.kind in ("sample", "mean", "peak_mean")

    def sibling(self, stem: str) -> str:
        """The name of another array of the same species."""
        return f"{self.species}_{stem}" if self.species else stem

    def values(self, arrays: Mapping[str, Array]) -> Array:
        """The array in a frame. The standard deviation is not stored, so it comes from the variance."""
        if self.kind == "standard_deviation" and self.name not in arrays:
            return np.sqrt(np.maximum(arrays[self.sibling("variance")], 0))
        return np.asarray(arrays[self.name], dtype=float)

    def title(self, units: Units, time: float | None = None) -> str:
        """What a picture of it shows."""
        if self.kind == "other":
            return self.name
        limit = "" if self.threshold is None else amount(self.threshold, units.concentration)
        text = _TITLES[self.kind].format(u=self.solute, limit=limit)
        words = {"ever_exceedance": " by", "peak_mean": " up to", "arrival": ", in the samples where it does by"}
        word = words.get(self.kind, " at")
        return text if time is None else f"{text}{word} {units.moment(time)}"

    def label(self, units: Units) -> str:
        """The label of its colour bar."""
        if self.is_probability:
            return "probability"
        if self.kind == "arrival":
            return with_unit("arrival time", units.time)
        if self.kind == "variance":
            return with_unit("variance", units.concentration and f"({units.concentration})²")
        if self.kind == "other":
            return self.name
        return with_unit(self.solute if self.is_concentration else self.kind.replace("_", " "), units.concentration)


def thresholds_of(species: str | None, names: Iterable[str], summary: Table) -> list[float]:
    """A species' thresholds, from the names of a frame's arrays."""
    found = [Statistic.of(name, summary) for name in names]
    return sorted({one.threshold for one in found if one.species == species and one.threshold is not None})
