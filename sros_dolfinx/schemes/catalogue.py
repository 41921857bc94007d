"""The built-in schemes, by name."""

from ..model.controls import SchemeChoice
from .linear_implicit import LinearImplicit
from .milstein import SrosMilstein
from .scheme import SchemeClass
from .sers import Sers
from .sros import Sros
from .sros2 import Sros2

_SCHEMES: tuple[SchemeClass, ...] = (Sros, Sros2, LinearImplicit, Sers, SrosMilstein)
BUILT_IN: dict[str, SchemeClass] = {scheme.name: scheme for scheme in _SCHEMES}


def scheme_class(choice: SchemeChoice) -> SchemeClass:
    """The class that a case's scheme names."""
    return BUILT_IN[choice] if isinstance(choice, str) else choice
