"""Symbolic derivatives of expression trees."""

import functools

from .operations import OPERATIONS
from .parser import Tree, apply, parse


def derivative(tree: Tree, variable: str) -> Tree:
    """d(tree)/d(variable). A step's derivative is 0, and a kink's is one-sided."""
    if not isinstance(tree, tuple):
        return 1.0 if tree == variable else 0.0
    name, *operands = tree
    if name != "where" and name not in ("min", "max", "/", "pow") and not OPERATIONS[name].partials:
        return 0.0
    slopes = [derivative(operand, variable) for operand in operands]
    if all(slope == 0.0 for slope in slopes):
        return 0.0
    if name == "where":
        return apply("where", operands[0], *slopes[1:])
    if name in ("min", "max"):
        return apply("where", apply("<" if name == "min" else ">", *operands), *slopes)
    if name == "/":  # (a′ − (a/b) b′) / b shares its quotient with the value
        return apply("/", _minus(slopes[0], _times(tree, slopes[1])), operands[1])
    if name == "pow":
        base, power = operands
        lower = _times(power, apply("pow", base, apply("-", power, 1.0)))
        return _plus(_times(lower, slopes[0]), _times(_times(tree, apply("log", base)), slopes[1]))
    values = dict(zip("ab", operands))
    partials = [_substitute(_rule(rule), values) for rule in OPERATIONS[name].partials]
    return functools.reduce(_plus, map(_times, partials, slopes))


@functools.cache
def _rule(text: str) -> Tree:
    return parse(text, "ab")


def _substitute(tree: Tree, values: dict[str, Tree]) -> Tree:
    if isinstance(tree, tuple):
        return apply(tree[0], *(_substitute(operand, values) for operand in tree[1:]))
    return values[tree] if isinstance(tree, str) else tree


def _plus(a: Tree, b: Tree) -> Tree:
    return b if a == 0.0 else a if b == 0.0 else apply("+", a, b)


def _minus(a: Tree, b: Tree) -> Tree:
    return a if b == 0.0 else apply("-", a, b)


def _times(a: Tree, b: Tree) -> Tree:
    if a == 0.0 or b == 0.0:
        return 0.0
    if a == 1.0 or b == 1.0:
        return b if a == 1.0 else a
    if isinstance(b, tuple) and b[0] == "where" and 0.0 in b[2:]:
        # A zero branch stays zero even where the other factor is infinite, as in sqrt(max(u, 0)).
        return ("where", b[1], _times(a, b[2]), _times(a, b[3]))
    return apply("*", a, b)
