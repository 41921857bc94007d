"""Random fields, as a case gives them."""

from typing import ClassVar

from ..runtime.tables import Table
from .section import Lengths, NonNegative, Number, Positive, Section, Seed, Switch


class RandomField(Section):
    """A Gaussian field with covariance exp(−r/length), or the Matérn one of another smoothness."""

    length: Lengths
    smoothness: Positive = 0.5
    seed: Seed = 0
    per_sample: Switch = False
    multiscale: Switch | None = None

    def _as_value(self) -> Table:
        return {self._table: self.entries()}


class LogNormal(RandomField):
    """A random field whose natural logarithm is Gaussian."""

    _table: ClassVar[str] = "lognormal"
    geometric_mean: Positive = 1.0
    log_variance: NonNegative = 1.0


class Gaussian(RandomField):
    """A Gaussian random field."""

    _table: ClassVar[str] = "gaussian"
    mean: Number = 0.0
    variance: NonNegative = 1.0
