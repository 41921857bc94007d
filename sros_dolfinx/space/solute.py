"""One species of a case, as the space layer takes it."""

from dataclasses import dataclass

from ..model.case import Case
from .fields import Sampler
from .forms import Forms
from .prescribed import Prescribed


@dataclass(frozen=True)
class Solute:
    """A species, or the single u.

    Attributes:
        case: Its transport, as a case of the single u.
        keys: The key in the whole case that gives its initial value, its retardation and its diffusion.
    """

    case: Case
    mobile: bool
    keys: dict[str, str]
    prescribed: Prescribed


def make_solutes(case: Case, sampler: Sampler, forms: Forms, shared: list[Solute] | None = None) -> list[Solute]:
    """The species of a case, in order. `shared` are those of another sample with the same prescribed data."""
    solutes = []
    for index, (name, own) in enumerate(case.by_species().items()):
        species = case.species.get(name)
        keys = {
            key: f"transport.{key}" if getattr(species, key, None) is None else f"species.{name}.{key}"
            for key in ("initial", "retardation", "diffusion")
        }
        prescribed = shared[index].prescribed if shared else Prescribed(own, sampler, forms)
        solutes.append(Solute(own, species is None or species.mobile, keys, prescribed))
    return solutes
