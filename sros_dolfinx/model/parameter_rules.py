"""Where in a case each kind of parameter may stand."""

from ..runtime.errors import InputError
from .expressions.scope import Parametric, ParametricText
from .fields import per_sample
from .parameters import Distribution
from .section import Entry, Misfit, find_values, misfit
from .stored_fields import GridFile, StoredField

_SHARED = ("mesh", "time", "ensemble", "solver", "output", "quantities")  # the tables that all samples share


def check_uses(case: Entry) -> None:
    """Refuse a `Case` with a parameter whose name is taken, or that stands where it cannot."""
    if not case.parameters:
        return
    for name in case.parameters:
        if name.lower() in map(str.lower, case.species):
            raise Misfit(("parameters", name), ": a species has this name, and expressions ignore case. Rename one.")
    for key, value in case.find(Parametric):
        if key.startswith(_SHARED) and not key.startswith("mesh.thickness"):
            _require_fixed(key, value, "all samples share this key")
            if isinstance(value, ParametricText) and value.names & {name.lower() for name in field_parameters(case)}:
                raise misfit(key, value.text, "is needed before any field is laid on the mesh. Use fixed numbers.")
    for table, stored in case.find(StoredField):
        for key, value in find_values(Parametric, table, stored) if hasattr(stored, "file") else ():
            if not (isinstance(stored, GridFile) and key.endswith(".scale")):
                _require_fixed(key, value, "the file is read once for all samples")


def _require_fixed(key: str, value: Parametric, reason: str) -> None:
    if value.varying:
        cause = f"{reason}, but {min(value.varying)} differs between samples. Use a fixed parameter."
        raise misfit(key, value.text, cause)


def field_parameters(case: Entry) -> list[str]:
    """The parameters of a `Case` that are fields other than expressions."""
    return [name for name, value in case.parameters.items() if not isinstance(value, Distribution | float | str)]


def random_parameters(case: Entry) -> list[str]:
    """The parameters of a `Case` that each sample draws, as a number or as a field."""
    return [name for name, value in case.parameters.items() if isinstance(value, Distribution) or per_sample(value)]


def unused_parameters(case: Entry) -> list[str]:
    """The parameters that nothing in a `Case` names."""
    used = {name for _, value in case.find(Parametric) for name in value.names}
    return [name for name in case.parameters if name.lower() not in used]


def out_of_range(name: str, distribution: Distribution, value: float, error: InputError) -> InputError:
    """The error for a range that holds a value which breaks a rule."""
    ((kind, ends),) = distribution.entries().items()
    return misfit(f"parameters.{name}.{kind}", ends, f"narrow this range. With {name} = {value:.6g}, {error}")
