"""The table `flow`."""

from typing import Annotated, ClassVar

from pydantic import PlainValidator

from .fields import Field, TensorField, scalar_field
from .schedule import scheduled
from .section import ByName, Entry, Positive, Section, misfit
from .sites import Level


class Flow(Section):
    """Darcy flow, q = −(permeability / viscosity) grad p, or a given Darcy `velocity`."""

    _table: ClassVar[str] = "flow"
    permeability: TensorField | None = None
    viscosity: Positive | None = None
    pressure: Annotated[dict[str, Level], ByName] | None = None
    inflow: Annotated[dict[str, Level], ByName] | None = None
    recharge: Annotated[Entry, PlainValidator(scheduled(scalar_field, grids=True))] | None = None
    bottom: Field | None = None
    velocity: TensorField | None = None

    def __init__(self, /, **entries: Entry) -> None:
        given = {key.lower() for key, value in entries.items() if value is not None}
        defaults = {} if "velocity" in given else {"permeability": 1.0, "viscosity": 1.0}
        super().__init__(**entries | {key: value for key, value in defaults.items() if key not in given})

    def _check(self) -> None:
        for key, value in self:
            if self.velocity is not None and key != "velocity" and value is not None:
                raise misfit(key, value, "has no effect beside flow.velocity. Remove one of the two.")
