"""An expression has the same value in C as in NumPy, also where one rounding error would turn a comparison."""

import ctypes
import itertools
import platform
import subprocess

import numpy as np
import pytest
from support import case, nodal, run

from sros_dolfinx.model.expressions.functions import Law
from sros_dolfinx.model.expressions.operations import OPERATIONS
from sros_dolfinx.model.expressions.parser import parse
from sros_dolfinx.model.expressions.program import Program
from sros_dolfinx.runtime.machine import compiler

ROUNDED = {"sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "pow", "erf", "erfc"}
ROUNDED |= {"exp", "expm1", "log", "log1p", "log2", "log10"}  # two libraries may round these differently
PRODUCTS = ["x*y - 0.3", "1 - x*y", "-(x*y) + y*y", "x^2 - y^3", "floor(10*x - 3*y)", "(x*y + 0.1) % 0.1"]


def test_each_operation_is_numpys_on_awkward_numbers(tmp_path):
    trees = {name: (name, *"xyx"[: operation.arity]) for name, operation in OPERATIONS.items()}
    trees |= {text: parse(text, "xy") for text in PRODUCTS}
    program = Program(list(trees.values()))
    statements, numbers = program.as_c([f"out[{i}]" for i in range(len(trees))], {"x": "x", "y": "y"}, "number[{}]")
    source = f"#include <math.h>\nvoid f(double x, double y, double *number, double *out) {{ {statements} }}"
    native = "-march=native" if platform.machine() == "x86_64" else "-mcpu=native"
    flags = ["-O2", native, "-ffp-contract=fast", "-shared", "-fPIC", "-x", "c", "-", "-o", tmp_path / "f.so", "-lm"]
    subprocess.run([*compiler(), *flags], input=source, text=True, check=True)
    function = ctypes.CDLL(tmp_path / "f.so").f
    function.argtypes = [ctypes.c_double] * 2 + [np.ctypeslib.ndpointer(float)] * 2

    sizes = [0.0, 1e-20, 0.1, 0.3, 0.5, 0.7, 1.0, 2.0, 3.0, 1e17, np.inf]
    pairs = np.array(list(itertools.product([*sizes, *np.negative(sizes), np.nan], repeat=2)))
    compiled = np.empty((len(pairs), len(trees)))
    for (x, y), out in zip(pairs, compiled):
        function(x, y, np.array(numbers), out)
    for name, ours, numpys in zip(trees, compiled.T, program(dict(zip("xy", pairs.T)))):
        np.testing.assert_allclose(ours, numpys, rtol=1e-13 * (name in ROUNDED), atol=0, err_msg=name)


@pytest.mark.parametrize("engine", ["petsc", "batched"])
def test_periodic_reaction_zones(engine):
    rate = "10*(x % 0.1 < 0.04) + 3*(-x % 0.1 < 0.04) + (x % -0.1 < -0.06) + floor(10*x - 3) % 2"
    spec = case([1.0], [20], transport={"reaction": f"({rate})*u", "initial": 1.0}, solver={"engine": engine})
    points, u = nodal(run(spec).mean)
    rates = np.array([eval(rate, {"x": x, "floor": np.floor}) for x in points[0].tolist()])
    np.testing.assert_allclose(u, 1 / (1 + 0.5 * rates), rtol=0, atol=1e-11)


def test_the_slope_of_a_remainder_belongs_to_its_value():
    """In floating point 1 % 0.1 is just under 0.1, so the quotient is 9 although 1/0.1 rounds to 10."""
    dividends, u = np.array([1.0, -1.0, 1.0, -1.0, 0.75, -0.75]), np.array([0.1, 0.1, -0.1, -0.1, 0.2, 0.2])
    x = np.array([dividends] * 3)
    np.testing.assert_array_equal(Law("f", "x % u").with_slope(x, 0, u), [dividends % u, [-9, 10, 10, -9, -3, 4]])
    np.testing.assert_array_equal(Law("f", "u % x").with_slope(x, 0, u)[1], 1)
