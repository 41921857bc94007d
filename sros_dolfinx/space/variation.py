"""Which parts of a case differ between samples, and so must be made again for each."""

from dataclasses import dataclass

from ..model.case import Case
from ..model.fields import Regions, per_sample
from ..model.parameters import varying_parameters
from ..model.section import Entry
from ..model.stored_fields import StoredField


def differs(*values: Entry) -> bool:
    """Whether any of some values of a case is not the same in every sample."""
    return bool(varying_parameters(*values)) or per_sample(*values)


@dataclass(frozen=True)
class Variation:
    """For each part of the work, whether it differs between samples. `operators` and `initial` include what they need.

    Attributes:
        prescribed: The boundary conditions and sources, and the concentrations of wells and rivers.
        solid: The thickness, the porosity, the retardation and the diffusion.
        state: The initial values, with the held values in place.
        chemistry: The reactions, the isotherms, the noise's amplitude and the valid range.
        covariance: That of the noise.
    """

    permeability: bool
    flow: bool
    prescribed: bool
    solid: bool
    operators: bool
    state: bool
    initial: bool
    chemistry: bool
    covariance: bool

    @property
    def anything(self) -> bool:
        """Whether samples differ in more than their Wiener processes."""
        return self.initial or self.chemistry or self.covariance


def variation_of(case: Case) -> Variation:
    """What differs between the samples of a case."""
    transport, sites = case.transport, [*case.wells.values(), *case.rivers.values()]
    own = [one.transport for one in case.by_species().values()]
    water = [value for table in (case.flow or (), *sites) for key, value in table if key != "concentration"]
    flow = differs(*water, case.mesh.thickness)
    prescribed = differs(case.boundary, case.sources, *sites)
    fields = [field for one in own for field in (one.retardation, one.diffusion)]
    water_table = bool(case.flow and case.flow.bottom is not None)
    solid = differs(*fields, transport.porosity, case.mesh.thickness) or (flow and water_table)
    operators = flow or prescribed or solid or differs(transport.dispersivity)
    noise = dict(case.noise or ())
    laws = [transport.reaction, transport.reaction_derivative, noise.pop("amplitude", None), case.reactions]
    chemistry = differs(*laws, transport.valid_range, *(one.sorption for one in own))
    # These initial values are averaged to the nodes by the solid's capacity.
    averaged = any(isinstance(one.initial, Regions | StoredField) for one in own)
    state = (solid and averaged) or prescribed or differs(*(one.initial for one in own))
    permeability = differs(case.flow and case.flow.permeability)
    return Variation(
        permeability, flow, prescribed, solid, operators, state, operators or state, chemistry, differs(noise)
    )
