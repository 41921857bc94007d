"""Random fields, as a case gives them."""

import os
from collections.abc import Mapping
from typing import Annotated, ClassVar

from pydantic import PlainValidator

from ..runtime.tables import Table
from .section import Entry, Lengths, NonNegative, Number, Point, Positive, Section, Seed, Switch, misfit
from .stored_fields import BoreholeFile


def _borehole_file(value: Entry) -> BoreholeFile:
    if isinstance(value, str | os.PathLike):
        return BoreholeFile(file=os.fspath(value))
    if not isinstance(value, BoreholeFile | Mapping):
        raise ValueError('must be the path of a table with x, y and a value, such as "boreholes.csv".')
    return value if isinstance(value, BoreholeFile) else BoreholeFile(**value)


class RandomField(Section):
    """A Gaussian field with covariance exp(−r/length), or the Matérn one of another smoothness."""

    length: Lengths
    smoothness: Positive = 0.5
    seed: Seed = 0
    per_sample: Switch = False
    multiscale: Switch | None = None
    angle: Point | None = None
    data: Annotated[BoreholeFile, PlainValidator(_borehole_file)] | None = None

    def _check(self) -> None:
        for key, value in self:
            if self.data and key in ("variance", "log_variance") and not value:
                raise misfit(key, value, "a field with no variance cannot honour data. Raise it, or remove data.")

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
