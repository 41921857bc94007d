"""The table `flow`."""

from typing import Annotated, ClassVar

from .boundary import Steady
from .fields import TensorField
from .section import ByName, Entry, Positive, Section, misfit


class Flow(Section):
    """Steady Darcy flow, q = −(permeability / viscosity) grad p, or a given Darcy `velocity`."""

    _table: ClassVar[str] = "flow"
    permeability: TensorField | None = None
    viscosity: Positive | None = None
    pressure: Annotated[dict[str, Steady], ByName] | None = None
    inflow: Annotated[dict[str, Steady], ByName] | None = None
    velocity: TensorField | None = None

    def __init__(self, /, **entries: Entry) -> None:
        given = {key.lower() for key, value in entries.items() if value is not None}
        defaults = {} if "velocity" in given else {"permeability": 1.0, "viscosity": 1.0}
        super().__init__(**entries | {key: value for key, value in defaults.items() if key not in given})

    def _check(self) -> None:
        if self.velocity is None and not self.pressure:
            raise ValueError(
                "there is no pressure condition, so the pressure is not determined. "
                "Add, for example, pressure = { xmin = 1.0, xmax = 0.0 }, or give a velocity."
            )
        for key in ("permeability", "viscosity", "pressure", "inflow"):
            if self.velocity is not None and getattr(self, key) is not None:
                raise misfit(key, getattr(self, key), "has no effect beside flow.velocity. Remove one of the two.")
