"""Values that may be a number, an expression, a Python function or a UFL expression."""

from collections.abc import Callable, Mapping
from typing import Annotated

from pydantic import PlainValidator

from .expressions.functions import Formula, argument_count, is_ufl
from .expressions.scope import expression
from .section import Entry, is_list, number


def formula(variables: str, arguments: tuple[int, ...], ufl: bool = True) -> Callable[[object], Formula]:
    """A check for a number, an expression in `variables`, or a callable with so many `arguments`."""

    def check(value: Entry) -> Formula:
        if isinstance(value, str):
            return expression(value, variables)
        if is_ufl(value):
            if not ufl:
                raise ValueError("cannot be a UFL expression. Give text, or a function of NumPy arrays.")
            return value
        if callable(value):
            if argument_count(value) not in arguments:
                raise ValueError(f"the function must take {' or '.join(map(str, arguments))} argument(s).")
            return value
        if is_list(value) or isinstance(value, Mapping):
            raise ValueError(f"must be one number, or an expression in {', '.join(variables)} in quotes.")
        return number(value)

    return check


law = formula("uxyzt", (1, 3), ufl=False)
LawFormula = Annotated[Formula, PlainValidator(law)]
