"""Text to an expression tree, against a list of what is allowed. Nothing is ever executed.

A tree is a number, a variable's name, or a tuple of an operation's name and its operands.
"""

import ast
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...runtime.errors import choices
from .operations import FUNCTIONS, OPERATIONS

type Tree = float | str | tuple[Any, ...]
MAX_LENGTH = 2000
MAX_DEPTH = 64

CONSTANTS = {"pi": math.pi, "e": math.e, "true": 1.0, "false": 0.0}
_SYNONYMS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
_SIGNS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "pow", ast.Mod: "%",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
    ast.And: "and", ast.Or: "or", ast.Not: "not", ast.USub: "neg",
}  # fmt: skip


class Text(str):
    """An expression that brings the trees which some of its names stand for."""

    trees: Mapping[str, Tree]


def apply(name: str, *operands: Tree) -> Tree:
    """An operation on trees, worked out at once where the operands are numbers."""
    numbers = [np.float64(operand) for operand in operands if isinstance(operand, float)]
    if len(numbers) < len(operands):
        return (name, *operands)
    with np.errstate(all="ignore"):
        return float(OPERATIONS[name].numpy(*numbers))


def parse(text: str, variables: Sequence[str]) -> Tree:
    """The tree of an expression in the given variables.

    Raises:
        ValueError: With the cause and the fix.
    """
    if len(text) > MAX_LENGTH:
        raise ValueError(f"an expression may have at most {MAX_LENGTH} characters. Use a Python function.")
    if "#" in text:
        raise ValueError("an expression cannot hold #. Put comments outside the quotes.")
    source = " ".join(text.lower().replace("^", "**").replace("−", "-").split())
    source = re.sub(r"(?<=[\d.])d(?=[+-]?\d)", "e", source)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            node = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError) as error:
        raise ValueError(
            f"cannot be read as an expression ({getattr(error, 'msg', error)}). "
            "Write arithmetic such as 2*x*(1 - x), with * for every product and a decimal point in numbers."
        ) from None
    except (RecursionError, MemoryError):
        raise ValueError(f"is nested more than {MAX_DEPTH} deep. Simplify it.") from None
    names: dict[str, Tree] = {name: name for name in variables}
    return _convert(node, names | dict(text.trees if isinstance(text, Text) else {}), 0)


def _convert(node: ast.expr, names: Mapping[str, Tree], depth: int) -> Tree:
    if depth > MAX_DEPTH:
        raise ValueError(f"is nested more than {MAX_DEPTH} deep. Simplify it.")

    def sub(child: ast.expr) -> Tree:
        return _convert(child, names, depth + 1)

    match node:
        case ast.Constant(value=int() | float() as number):
            tree: Tree = float(number) if abs(number) < 1e308 else math.inf
        case ast.Name(id=name) if name in names or name in CONSTANTS:
            tree = names[name] if name in names else CONSTANTS[name]
        case ast.Name(id=name):
            raise ValueError(f"the name {name} is not known here. {choices(name, [*names, 'pi', 'e'])}")
        case ast.UnaryOp(op=ast.UAdd()):
            tree = sub(node.operand)
        case ast.UnaryOp() if type(node.op) in _SIGNS:
            tree = apply(_SIGNS[type(node.op)], sub(node.operand))
        case ast.BinOp() if type(node.op) in _SIGNS:
            tree = apply(_SIGNS[type(node.op)], sub(node.left), sub(node.right))
        case ast.BoolOp():
            tree = _fold(_SIGNS[type(node.op)], [sub(value) for value in node.values])
        case ast.Compare() if all(type(op) in _SIGNS for op in node.ops):
            sides = [sub(side) for side in (node.left, *node.comparators)]
            tree = _fold("and", [apply(_SIGNS[type(op)], *sides[i : i + 2]) for i, op in enumerate(node.ops)])
        case ast.IfExp():
            tree = apply("where", sub(node.test), sub(node.body), sub(node.orelse))
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            tree = _call(_SYNONYMS.get(name, name), [sub(argument) for argument in node.args])
        case ast.Tuple():
            raise ValueError("has a stray comma. Type a decimal point in numbers: 0.5, not 0,5.")
        case _:
            raise ValueError(
                "only numbers, variables, + - * / ^ %, comparisons, and, or, not and "
                "plain functions such as exp(x) are allowed."
            )
    if isinstance(tree, float) and not math.isfinite(tree):
        raise ValueError("a part of it is too large or is not a real number. Keep every part finite.")
    return tree


def _fold(name: str, operands: list[Tree]) -> Tree:
    """A two-operand operation over a list, by halves so that the tree stays shallow."""
    half = len(operands) // 2
    return apply(name, _fold(name, operands[:half]), _fold(name, operands[half:])) if half else operands[0]


def _call(name: str, operands: list[Tree]) -> Tree:
    if name not in FUNCTIONS:
        raise ValueError(f"the function {name} is not known. {choices(name, FUNCTIONS)}")
    if name in ("min", "max") and len(operands) > 2:
        return _fold(name, operands)
    if len(operands) != OPERATIONS[name].arity:
        raise ValueError(f"{name} takes {OPERATIONS[name].arity} argument(s), not {len(operands)}.")
    return apply(name, *operands)
