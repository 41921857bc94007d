"""An equation's reactions and noise as C, for the batched kernel."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...model.expressions.calculus import derivative
from ...model.expressions.parser import Tree
from ...model.expressions.program import Program
from ...runtime.arrays import Array, Mask
from ...schemes.kinetics import Process
from ...schemes.rates import ExpressionRate
from ...schemes.scheme import recipe_of
from ...space.operators import Operators
from ..engine import Stepping
from .kernel import define

_SQUARE = "expected square"  # a space keeps these variables apart from the user's


@dataclass(frozen=True)
class Laws:
    """The kernel's statements for one sample. Samples whose statements are the same differ in their numbers alone.

    Attributes:
        source: The C definitions.
        numbers: The numbers that they read.
        variables: The data at each node that they read, which come after the species' masses.
    """

    source: str
    numbers: list[float]
    variables: list[str]


def write_laws(stepping: Stepping, couplings: Mask) -> Laws:
    """f, the entries of J at `couplings`, and what the noise adds."""
    equation, names = stepping.equation, [name.lower() for name in stepping.equation.names]
    retarded = bool(stepping.case.species)

    def gains(process: Process) -> dict[int, Tree]:
        return {
            s: ("*", float(g), f"over retardation {s}") if retarded else float(g) for s, g in process.change.items()
        }

    rates = [(gains(one), _tree(one)) for one in equation.reactions]
    consumed = [[(("neg", gain[s]), rate) for gain, rate in rates if s in gain] for s in range(len(names))]
    reaction = {f"f[{s}][l]": _sum_of_products(terms) for s, terms in enumerate(consumed)}
    for pair, (s, other) in enumerate(np.argwhere(couplings)):
        slopes = ((gain, derivative(rate, names[other])) for gain, rate in consumed[s])
        reaction[f"j[{pair}][l]"] = _sum_of_products(slopes)
    terms = [(gains(one), _extent(stepping, term, _tree(one), gains(one))) for term, one in enumerate(equation.noises)]
    noise = {
        f"kick[{s}][l]": _sum_of_products((gain[s], extent) for gain, extent in terms if s in gain)
        for s in range(len(names))
    }
    programs = {"REACTION": (reaction, Program([*reaction.values()])), "NOISE": (noise, Program([*noise.values()]))}
    known = {axis: axis for axis in "xyzt"} | {name: f"c[{s}][l]" for s, name in enumerate(names)}
    known |= {f"increment {term}": f"dw[{term}][l]" for term in range(len(terms))}
    variables = sorted(set().union(*(program.variables for _, program in programs.values())) - known.keys())
    known |= {name: f"data[{index}][l]" for index, name in enumerate(variables, len(names))}
    source, numbers = define({"NOISES": len(terms), "DATA": len(names) + len(variables)}), list[float]()
    for macro, (targets, program) in programs.items():
        statements, own = program.as_c(list(targets), known, f"number[{len(numbers)} + {{}}][l]")
        source += define({macro: statements})
        numbers += own
    return Laws(source, numbers, variables)


def node_data(laws: Laws, stepping: Stepping, operators: Sequence[Operators]) -> list[Array]:
    """Each species' lumped mass, and then the values of the `variables`, in the mesh's order."""
    equation, values = stepping.equation, dict[str, Array]()
    for process in (*equation.reactions, *equation.noises):
        assert isinstance(process.rate, ExpressionRate)
        values |= process.rate.fields
    values |= {f"over retardation {s}": 1 / one.retardation for s, one in enumerate(operators)}
    if stepping.covariance and _SQUARE in laws.variables:
        values[_SQUARE] = stepping.dt * stepping.covariance.variance()
    return [*(one.rule.weights for one in operators), *(values[name] for name in laws.variables)]


def block_tables(couplings: Mask, groups: Sequence[Sequence[int]], mobile: Sequence[bool]) -> tuple[str, Mask, bool]:
    """The C tables of a node's block, the entries of its inverse, and whether no order makes it triangular."""
    count, fill = len(couplings), couplings.copy()
    for through in range(count):
        fill |= np.outer(fill[:, through], fill[through])
    first = {species: group[0] for group in groups for species in group}
    tables = {"MOBILE": np.array(mobile, dtype=int), "GROUP": np.array([first[s] for s in range(count)])}
    for name, mask in (("PAIR", couplings), ("FILL", fill)):
        tables[name] = np.where(mask, mask.cumsum().reshape(mask.shape) - 1, -1)
    cyclic = bool((fill & fill.T).sum() > count)
    source = define({"SPECIES": count, "PAIRS": int(couplings.sum()), "FILLS": int(fill.sum()), "CYCLIC": cyclic})
    for name, table in tables.items():
        values = str(table.tolist()).replace("[", "{").replace("]", "}")
        source += f"static const int {name}{'[SPECIES]' * table.ndim} = {values};\n"
    return source, fill, cyclic


def _tree(process: Process) -> Tree:
    assert isinstance(process.rate, ExpressionRate)
    return process.rate.tree


def _sum_of_products(pairs: Iterable[tuple[Tree, Tree]]) -> Tree:
    products: list[Tree] = [("*", factor, value) for factor, value in pairs if value != 0.0]
    return reduce(lambda total, term: ("+", total, term), products) if products else 0.0


def _extent(stepping: Stepping, term: int, amplitude: Tree, gains: dict[int, Tree]) -> Tree:
    """b ΔW of one term, with what Milstein's scheme and Stratonovich's calculus add, as in `System.noise`."""
    equation, milstein = stepping.equation, recipe_of(stepping.scheme).milstein
    increment: Tree = f"increment {term}"
    if milstein or equation.stratonovich:
        slope = _sum_of_products((gain, derivative(amplitude, equation.names[s].lower())) for s, gain in gains.items())
        square: Tree = ("*", increment, increment) if milstein else _SQUARE
        square = square if equation.stratonovich else ("-", square, _SQUARE)
        increment = ("+", increment, ("*", ("where", amplitude, ("*", 0.5, slope), 0.0), square))
    return ("*", amplitude, increment)
