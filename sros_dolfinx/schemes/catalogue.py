"""The built-in schemes, by name."""

from ..model.controls import SchemeChoice
from .linear_implicit import LinearImplicit
from .milstein import SrosMilstein
from .scheme import Scheme
from .sers import Sers
from .sros import Sros

BUILT_IN: dict[str, type[Scheme]] = {scheme.name: scheme for scheme in (Sros, LinearImplicit, Sers, SrosMilstein)}


def scheme_class(choice: SchemeChoice) -> type[Scheme]:
    """The class that a case's scheme names."""
    return BUILT_IN[choice] if isinstance(choice, str) else choice
