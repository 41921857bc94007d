"""A decaying plume through one layer of SPE10 model 2 (Christie and Blunt), from south to north.

    φ du = [div(φ D grad u) − q · grad u − φ λ u] dt + φ σ u dW,      q = −k grad p,  div q = 0

The layer file has a row for each of the 60 x 220 cells, x fastest, with kx in mD as its first column. It may
be text or CSV, and gzipped. Lengths are in feet; the viscosity and the drop in pressure are 1.

    mpirun -n 8 python demos/spe10.py layer36_kxkykz.csv.gz
"""

import argparse

from mpi4py import MPI

import sros_dolfinx as sros


def spe10_case(layer: str) -> sros.Case:
    """The layer, for about a third of the time that its pore volume takes to flush."""
    return sros.Case(
        mesh=sros.Mesh(size=[1200.0, 2200.0], cells=[60, 220]),
        flow=sros.Flow(
            permeability=sros.GridFile(file=layer, shape=[60, 220], column=1), pressure={"ymin": 1.0, "ymax": 0.0}
        ),
        transport=sros.Transport(porosity=0.2, dispersivity=[40.0, 4.0], reaction="5e-7*u", advection="sharp"),
        boundary={"ymin": sros.Inflow(1.0)},
        noise=sros.Noise(amplitude="4e-4*u", covariance="matern", length=[150.0, 300.0], smoothness=1.5),
        time=sros.Time(end=1e6, steps=100, scheme="sros2"),
        ensemble=sros.Ensemble(samples=32, seed=0),
        output=sros.Output(
            frames=10, probes=[[690.0, 760.0], [290.0, 1380.0]], thresholds=[0.5], units={"length": "ft"}
        ),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("layer", help="the path of the layer file")
    parser.add_argument("--out", default="results/spe10", help="the result folder")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in the folder")
    parser.add_argument("--set", action="extend", nargs="+", default=[], metavar="KEY=VALUE", help="change a key")
    args = parser.parse_args()

    with sros.command_line():
        result = sros.run(spe10_case(args.layer).with_settings(args.set), args.out, overwrite=args.overwrite)
    if MPI.COMM_WORLD.rank == 0:
        print(f"The total flux is {result.summary['flow']['boundary_flux']['ymax']:.10g}.")
    raise SystemExit(result.status)
