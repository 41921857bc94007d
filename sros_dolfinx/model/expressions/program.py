"""Expression trees as straight-line programs, run by NumPy or written out as C."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...runtime.arrays import Array
from .operations import OPERATIONS
from .parser import Tree

type Line = float | str | tuple[str, *tuple[int, ...]]


class Program:
    """Evaluates several trees together, each shared part once.

    Attributes:
        lines: Each is a number, a variable's name, or an operation's name with the indices of earlier lines.
        outputs: The line that holds each tree's value.
        variables: The names that the trees use.
    """

    def __init__(self, trees: Sequence[Tree]) -> None:
        self._index: dict[Line, int] = {}
        seen: dict[int, int] = {}
        self.outputs = [self._add(tree, seen) for tree in trees]
        self.lines = list(self._index)
        self.variables = {line for line in self.lines if isinstance(line, str)}
        numbered = list(enumerate(self.lines))
        self._numbers = [
            np.broadcast_to(0.0 if isinstance(line, str | tuple) else float(line), ()) for line in self.lines
        ]
        self._names = [(index, line) for index, line in numbered if isinstance(line, str)]
        self._calls = [(index, line[0], line[1:]) for index, line in numbered if isinstance(line, tuple)]

    def _line(self, line: Line) -> int:
        return self._index.setdefault(line, len(self._index))

    def _add(self, tree: Tree, seen: dict[int, int]) -> int:
        if not isinstance(tree, tuple):
            return self._line(tree)
        if id(tree) not in seen:  # derivatives share subtrees, and walking each again takes exponential time
            if tree[0] == "pow" and isinstance(tree[2], float) and tree[2] in range(1, 9):
                line = base = self._add(tree[1], seen)
                for _ in range(int(tree[2]) - 1):  # products are many times faster than pow
                    line = self._line(("*", line, base))
            else:
                line = self._line((tree[0], *(self._add(operand, seen) for operand in tree[1:])))
            seen[id(tree)] = line
        return seen[id(tree)]

    def __call__(self, variables: Mapping[str, Array | float]) -> list[Array]:
        """The value of each tree. One that does not depend on an array has no axes."""
        values = self._numbers.copy()
        for index, name in self._names:
            values[index] = np.asarray(variables[name], dtype=float)
        if self._calls:
            with np.errstate(all="ignore"):
                for index, name, operands in self._calls:
                    values[index] = OPERATIONS[name].numpy(*[values[i] for i in operands])
        return [values[i] for i in self.outputs]

    def as_c(self, targets: Sequence[str], variables: Mapping[str, str], number: str) -> tuple[str, list[float]]:
        """C statements that assign each tree to its target, and the numbers that they read.

        `variables` has the C for each name, and `number` is the C for a number, with {} for its index.
        Numbers stay out of the text, so that a change of rate needs no new compilation.

        A compiler may fuse a product with the sum that uses it, and round once where NumPy rounds twice. That
        can turn a comparison or a floor. So each product is first added to −0, which changes no value and
        leaves nothing to fuse. The −0 is read with the numbers, where the compiler cannot see it.
        """
        numbers = [-0.0]
        statements = []
        for i, line in enumerate(self.lines):
            if isinstance(line, tuple):
                value = OPERATIONS[line[0]].c.format(*[f"v{j}" for j in line[1:]])
                if line[0] == "*":
                    value += f" + {number.format(0)}"
            elif isinstance(line, str):
                value = variables[line]
            else:
                value = number.format(len(numbers))
                numbers.append(line)
            statements.append(f"const double v{i} = {value};")
        statements += [f"{target} = v{i};" for target, i in zip(targets, self.outputs)]
        return " ".join(statements), numbers
