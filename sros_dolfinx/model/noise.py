"""The table `noise`."""

from typing import Annotated, ClassVar

from pydantic import PlainValidator

from ..runtime.tables import Table
from .expressions.functions import Formula
from .formulas import law
from .section import Counts, Entry, Lengths, NonNegative, Positive, Section, misfit, one_of
from .species import rates_by_species

_NOISE_KEYS: dict[str, Table] = {
    "cosine": {"beta": 2.0, "epsilon": 0.1, "modes": None},
    "matern": {"length": None, "smoothness": 1.5},
    "white": {},
    "uniform": {},
}


class Noise(Section):
    """The term b dW."""

    _table: ClassVar[str] = "noise"
    amplitude: Annotated[Formula | dict[str, Formula], PlainValidator(rates_by_species(law))] = 1.0
    covariance: Annotated[str, PlainValidator(one_of(*_NOISE_KEYS))] = "cosine"
    interpretation: Annotated[str, PlainValidator(one_of("ito", "stratonovich"))] = "ito"
    variance: NonNegative = 1.0
    beta: NonNegative | None = None
    epsilon: NonNegative | None = None
    modes: Counts | None = None
    length: Lengths | None = None
    smoothness: Positive | None = None

    def __init__(self, /, **entries: Entry) -> None:
        given = {key.lower(): value for key, value in entries.items() if value is not None}
        defaults = _NOISE_KEYS.get(str(given.get("covariance", "cosine")).lower(), {})
        super().__init__(**entries | {key: value for key, value in defaults.items() if key not in given})

    def unused(self) -> list[str]:
        """The keys that are set and belong to another covariance."""
        others = [key for kind, keys in _NOISE_KEYS.items() if kind != self.covariance for key in keys]
        return [key for key in others if getattr(self, key) is not None]

    def _check(self) -> None:
        if self.covariance == "matern" and self.length is None:
            raise ValueError('covariance = "matern" needs a length. Add, for example, length = 0.2.')
        if (self.smoothness or 0) > 20:
            raise misfit("smoothness", self.smoothness, "must be at most 20.")
        if self.covariance == "white" and self.interpretation == "stratonovich":
            raise misfit("interpretation", "stratonovich", 'has no limit for white noise. Use "ito".')
