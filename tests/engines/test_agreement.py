"""Both engines give the same paths on random small cases, which between them use every choice and operation."""

import re

import numpy as np
import pytest
from support import ROOT, case, run

import sros_dolfinx as sros
from sros_dolfinx.model.controls import SCHEMES
from sros_dolfinx.model.expressions.operations import FUNCTIONS, OPERATIONS

COUNT = 12


def offered(table, key):
    """The values that a key takes, as its error message lists them, so that a new one is tested at once."""
    with pytest.raises(sros.InputError) as error:
        table(**{key: "?"})
    return re.search(r"Choose from: (.*)\.", str(error.value))[1].split(", ")


def dealt(choices, seed):
    """One choice for each case, in random order, with each used about equally often."""
    assert len(choices) <= COUNT
    return [choices[index % len(choices)] for index in np.random.default_rng(seed).permutation(COUNT)]


METHODS = [(name, kind) for name in SCHEMES if name != "sers" for kind in offered(sros.Noise, "interpretation")]
MESHES = ["1D", "2D", "3D", "file"]
CHOICES = [METHODS, MESHES, offered(sros.Noise, "covariance"), offered(sros.Transport, "advection")]
HANDS = list(zip(*(dealt(choices, seed) for seed, choices in enumerate(CHOICES))))


def term(name, rng, width):
    """One operation on operands that vary with u, x and t, and that take both signs where the operation allows."""
    a, b, c = (f"0.9*sin({rng.uniform(2, 5)}*u + {rng.uniform(2, 5) / width}*(x - y + z) + t)" for _ in range(3))
    if name in ("log", "log2", "log10", "sqrt", "pow"):
        a = f"1.5 + {a}"
    if name in ("/", "%", "atan2"):
        b = f"{rng.choice([-1.5, 1.5])} + {b}"
    if name in ("==", "!=", "<=", ">=", "and", "or", "not", "where"):
        a, b = f"floor(2*{a})", f"floor(2*{b})"
    if name in FUNCTIONS:
        return f"{name}({', '.join([a, b, c][: FUNCTIONS[name].arity])})"
    return {"neg": f"-({a})", "not": f"(not {a})"}.get(name, f"(({a}) {name} ({b}))")


def random_case(number):
    """The data keep u well above 0 at every step."""
    (scheme, interpretation), kind, covariance, advection = HANDS[number]
    rng = np.random.default_rng(number)
    if kind == "file":
        mesh, dimension, width = {"file": ROOT / "sros_dolfinx/examples/obstacle.msh"}, 2, 100.0
    else:
        dimension, width = int(kind[0]), 1.0
        mesh = {"size": rng.uniform(0.7, 2, dimension), "cells": rng.integers(3, [30, 12, 6][dimension - 1], dimension)}
    reaction, amplitude = (
        " + ".join(term(name, rng, width) for name in list(OPERATIONS)[number::COUNT]) for _ in range(2)
    )
    noise = {"amplitude": f"u*(1 + 0.05*({amplitude}))", "covariance": covariance, "interpretation": interpretation}
    noise |= {"variance": rng.uniform(0.01, 0.03)} | {
        "cosine": {"modes": 5, "variance": 0.02 * width**dimension},
        "matern": {"length": 0.4 * width},
        "white": {"interpretation": "ito", "variance": 1e-5 * width**dimension},
    }.get(covariance, {})
    return case(
        mesh=mesh,
        flow={"velocity": width * rng.uniform(-0.3, 0.3, dimension)},
        transport={
            "diffusion": width**2 * rng.uniform(0.01, 0.1, dimension),
            "porosity": f"0.5 + 0.2*sin(3*x/{width})",
            "retardation": rng.uniform(1, 2),
            "reaction": f"0.1*u*({reaction})",
            "initial": f"1 + 0.3*sin((2*x + 3*y - z)/{width})",
            "advection": advection,
        },
        boundary={"xmin": sros.Dirichlet("1 + 0.3*t"), "xmax": sros.Robin(0.5, "1 + t")},
        noise=noise,
        time={"end": 0.3, "steps": 3, "scheme": scheme},
        ensemble={"samples": 3, "seed": number},
    )


@pytest.mark.parametrize("number", range(COUNT), ids=["-".join([*method, *rest]) for method, *rest in HANDS])
def test_both_engines_agree(number):
    petsc, batched = (run(random_case(number).with_settings({"solver.engine": name})) for name in ("petsc", "batched"))
    assert petsc.summary["range"]["min"] > 0.1
    assert petsc.variance.x.array.max() > 1e-6
    np.testing.assert_allclose(batched.mean.x.array, petsc.mean.x.array, rtol=0, atol=1e-9)
    np.testing.assert_allclose(batched.variance.x.array, petsc.variance.x.array, rtol=0, atol=1e-10)
    for name in ("storage", "reaction", "noise", "boundary_inflow"):
        expected = petsc.summary["mass_budget"]
        assert batched.summary["mass_budget"][name] == pytest.approx(expected[name], abs=1e-9 * expected["initial"])
    assert batched.summary["solver"]["retries"] == 0
