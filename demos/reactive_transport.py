"""The reactive-transport ensemble of Mukam and Tambue, on the square [0, 2]²:

    du = [div(D grad u) − q · grad u − 10 u / (1 + u)] dt + b(u) dW,      q = −(k / μ) grad p,  div q = 0

with u = 1 at x = 0, and b(u) = u (multiplicative noise) or b(u) = 1 (additive noise).

    mpirun -n 8 python demos/reactive_transport.py
"""

import argparse

import sros_dolfinx as sros


def paper_case(noise: str) -> sros.Case:
    """The paper's problem. It gives no mesh and no law for k, so those are our choice."""
    return sros.Case(
        transport=sros.Transport(
            diffusion=[0.1, 0.01],
            reaction="10*u/(1+u)",
            initial=0.0,
            valid_range=[-1.0, float("inf")],  # the reaction has a pole at −1
            advection="upwind",
        ),
        noise=sros.Noise(amplitude="u" if noise == "multiplicative" else 1.0, beta=2.0, epsilon=0.1, modes=64),
        boundary={"xmin": sros.Dirichlet(1.0)},
        flow=sros.Flow(
            permeability=sros.LogNormal(geometric_mean=1.0, log_variance=1.0, length=0.2, seed=1),
            viscosity=10.0,
            pressure={"xmin": 1.0, "xmax": 0.0},
        ),
        mesh=sros.Mesh(size=[2.0, 2.0], cells=[64, 64]),
        time=sros.Time(end=1.0, steps=64),
        ensemble=sros.Ensemble(samples=80, seed=0),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--noise", choices=["multiplicative", "additive"], default="multiplicative")
    parser.add_argument("--out", help="the result folder (default: results/reactive-transport-NOISE)")
    parser.add_argument("--set", action="extend", nargs="+", default=[], metavar="KEY=VALUE", help="change a key")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in the folder")
    args = parser.parse_args()

    with sros.command_line():
        case = paper_case(args.noise).with_settings(args.set)
        result = sros.run(case, args.out or f"results/reactive-transport-{args.noise}", overwrite=args.overwrite)
    raise SystemExit(result.status)
