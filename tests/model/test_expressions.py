"""The expression language against Python's own arithmetic."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support import case

import sros_dolfinx as sros
from sros_dolfinx.model.expressions.functions import Law
from sros_dolfinx.model.expressions.operations import FUNCTIONS

X = np.array([[0.3, 1.1], [0.7, 0.2], [0.4, 0.9]])
U = np.array([0.45, 0.81])

smooth = st.recursive(
    st.sampled_from(["u", "x", "y", "z", "t", "2", "0.3", "1e-1", "pi"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*/"), inner).map(" ".join),
        inner.map("({})".format),
        inner.map("-{}".format),
        inner.map("({})^2".format),
        inner.map("2^-({})".format),
        st.tuples(st.sampled_from(["sin", "cos", "tanh", "exp"]), inner).map("{0[0]}({0[1]})".format),
    ),
    max_leaves=8,
)


@given(smooth)
def test_value_and_derivative_are_pythons(text):
    """A complex step gives the derivative to rounding."""
    names = vars(np) | {"x": X[0], "y": X[1], "z": X[2], "t": 0.6, "u": U + 1e-100j}
    try:
        with np.errstate(all="raise", under="ignore"):
            expected = eval(text.replace("^", "**"), names) + 0j * U
    except ArithmeticError:
        assume(False)
    assume(np.abs(expected).max() < 1e6)
    value, slope = Law("f", text).with_slope(X, 0.6, U)
    np.testing.assert_allclose(value, expected.real, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(slope, expected.imag * 1e100, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_functions_derivative_is_its_difference_quotient(name):
    law = Law("f", f"{name}({', '.join(['0.2 + 0.7*u', 'u^2 + 0.1', '3*u'][: FUNCTIONS[name].arity])})")
    quotient = (law(X, 0, U + 1e-6) - law(X, 0, U - 1e-6)) / 2e-6
    np.testing.assert_allclose(law.with_slope(X, 0, U)[1], quotient, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("text", ["sqrt(max(u, 0))", "max(u, 0)^0.5", "sqrt(where(u > 0, u, 0))"])
def test_a_flat_branch_has_no_slope_even_under_a_root(text):
    np.testing.assert_array_equal(Law("f", text).with_slope(X, 0, np.array([-1.0, 4.0]))[1], [0, 0.25])


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "u.__class__",
        "(lambda: 1)()",
        "[u for u in (1,)][0]",
        "open('a')",
        "'text'",
        "(a := 1)",
        "9**9**9**9",
        "1e999",
        "1j",
        "(" * 500 + "u" + ")" * 500,
        "-" * 1500 + "u",
        "sin(" * 100 + "u" + ")" * 100,
        "u+" * 10**5 + "u",
        "2u",
        "sin(u, u)",
        "",
    ],
    ids=lambda text: text[:25],
)
def test_anything_else_is_refused(text):
    with pytest.raises(sros.InputError, match=r"^transport\.reaction = "):
        case(transport={"reaction": text})


@given(st.text("uxt()+-*/^.,<=e019 sin[]_:'\\\n\0", max_size=12))
def test_any_text_is_refused_or_can_be_evaluated(text):
    try:
        reaction = case(transport={"reaction": text}).transport.reaction
    except sros.InputError as error:
        assert str(error).startswith("transport.reaction")
    else:
        assert [part.shape for part in Law("f", reaction).with_slope(X, 0.5, U)] == [(2,), (2,)]
