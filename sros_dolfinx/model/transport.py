"""The table `transport`."""

import math
from typing import Annotated, ClassVar

from pydantic import PlainValidator

from .fields import Field, TensorField
from .formulas import LawFormula
from .section import Entry, Section, Switch, listed, misfit, non_negative, number, one_of
from .species import Isotherm


def _valid_range(value: Entry) -> tuple[float, float]:
    low, high = listed(lambda bound: number(bound, infinite=True), 2, 2)(value)
    if low >= high:
        raise ValueError("must be [low, high] with low below high.")
    return low, high


class Transport(Section):
    """du = [(div(φ D grad u) − q · grad u) / (φ R) − f] dt + b dW, without its noise."""

    _table: ClassVar[str] = "transport"
    diffusion: TensorField = 0.0
    dispersivity: Annotated[tuple[float, ...], PlainValidator(listed(non_negative, 1, 3, bare=True))] | None = None
    porosity: Field = 1.0
    retardation: Field = 1.0
    sorption: Isotherm | None = None
    reaction: LawFormula = 0.0
    reaction_derivative: LawFormula | None = None
    initial: Field = 0.0
    valid_range: Annotated[tuple[float, float], PlainValidator(_valid_range)] = (-math.inf, math.inf)
    advection: Annotated[str, PlainValidator(one_of("hybrid", "sharp", "upwind", "galerkin"))] = "hybrid"
    nonnegative: Switch | None = None
    mass: Annotated[str, PlainValidator(one_of("lumped", "consistent"))] = "lumped"

    def _check(self) -> None:
        if self.reaction_derivative is not None and not callable(self.reaction):
            raise misfit("reaction_derivative", self.reaction_derivative, "is only for a Python function. Remove it.")
