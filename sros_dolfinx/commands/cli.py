"""The `sros` command. Heavy imports wait until a command needs them."""

import argparse
import io
import os
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from ..runtime.errors import InputError
from ..runtime.job import command_line
from ..runtime.launcher import THREAD_VARIABLES, launched_rank
from ..runtime.version import VERSION

if TYPE_CHECKING:
    from ..model.case import Case


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _counts(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f'"{text}" must be whole numbers with commas, such as 16,32,64') from None


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sros",
        description="Stochastic reaction, advection and diffusion in porous media. Runs alone or under mpirun.",
        epilog="Exit status: 0 done, 2 bad input, 3 finished with failed samples.",
    )
    parser.add_argument("--version", action="version", version=f"sros-dolfinx {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    command("example", "list the bundled cases, or print one").add_argument("name", nargs="?", metavar="NAME")
    run = command("run", "run an ensemble, or resume one")
    converge = command("converge", "measure strong convergence in time or in space")
    check = command("check", "validate a case, and print what was read, its size, stiffness and memory need")
    for sub in (run, converge, check):
        sub.add_argument("case", type=Path, metavar="CASE", help="a case file").required = False  # it may follow --set
        sub.add_argument("--samples", type=int, metavar="N", help="the number of samples, in place of the case's")
        sub.add_argument(
            "--set", action="extend", nargs="+", default=[], metavar="KEY=VALUE",
            help="change a key, such as time.steps=128; the value none removes it",
        )  # fmt: skip
    for sub in (run, converge):
        sub.add_argument("--out", type=Path, metavar="DIR", help="the result folder (default: under results/)")
        sub.add_argument("--ranks", type=int, metavar="N", help="share the samples among N processes on this machine")
        sub.add_argument("--overwrite", action="store_true", help="replace the results in the folder")
        sub.add_argument("--quiet", action="store_true", help="print warnings only")
    check.add_argument("--figure", type=Path, metavar="PNG", help="draw the mesh, its named parts and each field")
    run.add_argument("--sample", type=int, metavar="N", help="replay sample N alone")
    converge.add_argument("--steps", type=_counts, metavar="N,N,...", help="the levels of a study in time")
    converge.add_argument("--cells", type=_counts, metavar="N,N,...", help="the levels of a study in space, along x")
    converge.add_argument("--reference", type=int, metavar="N", help="the steps or cells of the reference")
    converge.add_argument("--exact", metavar="EXPRESSION", help="the exact solution in x, y, z, t and W, instead")
    converge.add_argument("--schemes", type=lambda text: text.replace(",", " ").split(), metavar="NAME,...")
    view = command("view", "show a result folder, with a time slider and slices")
    view.add_argument("folder", type=Path, metavar="DIR")
    view.add_argument("--array", metavar="NAME", help="the array to show (default: mean)")
    view.add_argument("--sample", type=int, metavar="N", help="show a kept path")
    view.add_argument("--screenshot", type=Path, metavar="PNG", help="save a picture, and open no window")
    return parser


def _show(args: argparse.Namespace) -> None:
    if args.command == "view":
        from ..pictures.view import view

        return view(args.folder, args.array, args.sample, args.screenshot)
    from ..readers.casefile import example, examples

    listing = "".join(f"{name:<20} {title}\n" for name, title in examples().items())
    sys.stdout.write(example(args.name) if args.name else listing)


def _compute(args: argparse.Namespace) -> int:
    for name in THREAD_VARIABLES:
        os.environ.setdefault(name, "1")  # saves starting threads that `run` would only put to sleep
    from ..readers.casefile import load_case
    from .ranks import on_ranks, wants_ranks

    _take_case_from_settings(args)
    samples = [] if args.samples is None else [f"ensemble.samples={args.samples}"]
    work = partial(_execute, load_case(args.case, args.set + samples), args)
    return on_ranks(args.ranks, work) if args.command != "check" and wants_ranks(args.ranks) else work()


def _take_case_from_settings(args: argparse.Namespace) -> None:
    """`--set` takes every word that follows it, and so also takes a CASE that comes next."""
    if args.case is None:
        words = [word for word in args.set if "=" not in word or os.path.isfile(word)]
        if not words:
            raise InputError(f"the following arguments are required: CASE. See `sros {args.command} --help`.")
        args.set.remove(words[-1])
        args.case = Path(words[-1])


def _execute(case: "Case", args: argparse.Namespace) -> int:
    from .check import check
    from .converge import converge
    from .run import run

    if args.command == "check":
        check(case, figure=args.figure)
        return 0
    out = args.out or Path("results") / (args.case.stem + ("" if args.command == "run" else "-convergence"))
    if args.command == "run":
        return run(case, out, overwrite=args.overwrite, sample=args.sample, quiet=args.quiet).status
    study = {
        key: getattr(args, key) for key in ("steps", "cells", "reference", "exact", "schemes", "overwrite", "quiet")
    }
    return converge(case, out, **study).status


def main(argv: list[str] | None = None) -> NoReturn:
    """Run the command line, and exit with its status."""
    if launched_rank():
        sys.stdout = Path(os.devnull).open("w")  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    with command_line():
        args = _parser().parse_args(argv)
        if args.command not in ("example", "view"):
            sys.exit(_compute(args))
        if not launched_rank():
            _show(args)
    sys.exit(0)
