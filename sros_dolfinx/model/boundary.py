"""Boundary conditions of the transport equation."""

from collections.abc import Mapping
from typing import Annotated, ClassVar

from pydantic import PlainValidator

from ..runtime.errors import choices
from ..runtime.tables import Table
from .expressions.functions import Formula
from .formulas import formula
from .schedule import scheduled
from .section import Entry, Misfit, Section, as_table, is_list, lower_keys, misfit
from .species import by_species

Steady = Annotated[Formula, PlainValidator(formula("xyz", (1,)))]
Value = Annotated[Entry, PlainValidator(by_species(scheduled(formula("xyzt", (1, 2)))))]  # a Formula or a Schedule


class _Prescribed(Section):
    value: Value

    def _as_value(self) -> Table:
        return {self._table: as_table(self.value)}


class Dirichlet(_Prescribed):
    """u = value."""

    _table: ClassVar[str] = "dirichlet"

    def __init__(self, value: Entry) -> None:
        super().__init__(value=value)


class Flux(_Prescribed):
    """φ D grad u · n = value, so a positive value adds mass."""

    _table: ClassVar[str] = "flux"

    def __init__(self, value: Entry) -> None:
        super().__init__(value=value)


class Inflow(_Prescribed):
    """Water that enters carries the concentration `value`. Where water leaves, there is no diffusive flux."""

    _table: ClassVar[str] = "inflow"

    def __init__(self, value: Entry) -> None:
        super().__init__(value=value)


class Robin(Section):
    """φ D grad u · n + alpha u = value."""

    _table: ClassVar[str] = "robin"
    alpha: Steady
    value: Value

    def __init__(self, alpha: Entry, value: Entry) -> None:
        super().__init__(alpha=alpha, value=value)

    def _as_value(self) -> Table:
        return {"robin": as_table([self.alpha, self.value])}


_OF_ONE_VALUE: dict[str, type[Dirichlet | Flux | Inflow]] = {"dirichlet": Dirichlet, "flux": Flux, "inflow": Inflow}


def _condition(value: Entry) -> Dirichlet | Flux | Inflow | Robin:
    if isinstance(value, Dirichlet | Flux | Inflow | Robin):
        return value
    if not isinstance(value, Mapping) or len(value) != 1:
        raise ValueError("must be one of { dirichlet = g }, { inflow = c }, { flux = g } and { robin = [alpha, g] }.")
    ((kind, data),) = lower_keys(value).items()
    if kind == "robin":
        if not is_list(data) or len(data) != 2:
            raise misfit(kind, data, "must be a list of two entries, [alpha, g].")
        return Robin(*data)
    if kind not in _OF_ONE_VALUE:
        hint = "Write flux." if kind == "neumann" else choices(kind, [*_OF_ONE_VALUE, "robin"])
        raise misfit(kind, data, f"unknown key. {hint}")
    try:
        return _OF_ONE_VALUE[kind](data)
    except Misfit as error:  # a case file has no key named value
        raise Misfit(tuple(part for part in error.path if part != "value"), error.rest) from None


Condition = Annotated[Dirichlet | Flux | Inflow | Robin, PlainValidator(_condition)]
