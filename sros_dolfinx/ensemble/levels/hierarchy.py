"""The levels of a case. Depth 0 is the case itself, and each further depth halves the cells and the steps."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...engines.trajectory import Watch
from ...model.case import Case
from ...model.data import Files
from ...model.stored_fields import GridFile
from ...noise.cosine import resolved_modes
from ...noise.covariance import Covariance
from ...noise.wiener import cosine_modes
from ...runtime.arrays import Array, Sparse
from ...runtime.errors import InputError, bad, collect_notices
from ...space.discretisation import Discretisation
from ...space.meshes import make_domain
from ..gauges import Gauges
from ..watch import make_watch
from .interpolation import Interpolation, prolongation

PILOT = 16  # the least number of samples on a level
NUMBERS = 10**8  # each term has so many sample numbers to itself

# The cost model counts updates of one unknown in one step. These are what else a sample takes, in that unit.
_PER_STEP = 1000
_PER_SAMPLE = 10_000
_PER_MEDIUM = 20_000
_STEPS_PER_MEDIUM = 12


class Term(NamedTuple):
    """One mean of the telescoping sum: of a level less the next coarser one if `paired`, and else of a level alone.

    Its samples are numbered from `first`, so no two terms share a sample.
    """

    depth: int
    paired: bool
    first: int

    @property
    def name(self) -> str:
        """What its entries in a tally begin with."""
        return f"{'pair' if self.paired else 'base'}{self.depth}"

    def holds(self, sample: int) -> bool:
        """Whether a sample's number is one of this term's."""
        return self.first <= sample < self.first + NUMBERS


def pair_terms(count: int) -> list[Term]:
    """The pairs at so many depths from the finest."""
    return [Term(depth, True, depth * NUMBERS) for depth in range(count)]


def terms_down_to(base: int, levels: int) -> list[Term]:
    """The terms of an estimate whose coarsest level is at depth `base`, from fine to coarse."""
    return [*pair_terms(base), Term(base, False, (levels - 1) * NUMBERS)]


@dataclass(frozen=True)
class Scale:
    """What an estimate needs to know of a level.

    Attributes:
        cost: Of one sample, by a model that does not depend on the machine or the engine. The finest level's is 1.
        volumes: Those of the nodes.
    """

    cells: int
    steps: int
    cost: float
    volumes: Array
    to_finest: Interpolation


def term_cost(scales: list[Scale], term: Term) -> float:
    """The cost of one sample of a term."""
    return sum(scale.cost for scale in scales[term.depth : term.depth + 1 + term.paired])


@dataclass(frozen=True)
class Level:
    """The case on one mesh.

    Attributes:
        watch: Its frames are at the times of the finest level's.
        noise, coupled_noise: By itself, and as the coarse half of a pair.
        to_finer: Interpolates at the nodes of the next finer level.
    """

    problem: Discretisation
    watch: Watch
    noise: Covariance | None
    coupled_noise: Covariance | None
    to_finer: Sparse
    scale: Scale


@contextmanager
def on_coarse_level(case: Case, depth: int) -> Iterator[None]:
    """Drop a coarse level's notices, which are not about the user's case, and say which level an error is from."""
    try:
        with collect_notices():
            yield
    except InputError as error:
        cause = f"the level that is {2**depth} times coarser than the case cannot be used ({str(error).rstrip('.')})."
        raise bad("ensemble.levels", case.ensemble.levels, f"{cause} {fewer_levels(depth)}.") from None


def fewer_levels(count: int) -> str:
    """The advice to keep so many levels."""
    return f"Set ensemble.levels = {count}" if count > 1 else "Remove ensemble.levels"


def make_levels(finest: Discretisation, watch: Watch, files: Files) -> list[Level]:
    """The levels of a case, from fine to coarse."""
    case, problems, watches = finest.case, [finest], [watch]
    _require_levels(finest)
    for depth in range(1, case.ensemble.levels or 1):
        with on_coarse_level(case, depth):
            problem = _coarser(problems[-1], files)
            own = make_watch(problem.case, problem.domain, problem.operators.flow)
            Gauges(problem)
        problems.append(problem)
        watches.append(replace(own, frame_steps=watch.frame_steps / 2**depth))
    to_finest, levels = sp.eye_array(finest.domain.size, format="csr"), []
    for problem, finer, own, noises in zip(problems, [None, *problems], watches, _noises(problems)):
        domain = problem.domain
        to_finer = prolongation(domain, finer.domain) if finer else to_finest
        to_finest = to_finest @ to_finer
        cost = _cost(problem) / _cost(finest)
        scale = Scale(len(domain.cells), problem.case.time.steps, cost, domain.lump(), Interpolation.of(to_finest))
        levels.append(Level(problem, own, *noises, to_finer, scale))
    return levels


def _noises(problems: list[Discretisation]) -> list[tuple[Covariance | None, Covariance | None]]:
    if problems[0].case.noise is None:
        return [(None, None)] * len(problems)
    from ...noise.levels import level_noises

    return level_noises(problems)


def _cost(problem: Discretisation) -> float:
    unknowns = problem.domain.size * len(problem.species_operators)
    steps = problem.case.time.steps + _STEPS_PER_MEDIUM * problem.varies
    return (unknowns + _PER_STEP) * steps + (_PER_MEDIUM if problem.varies else _PER_SAMPLE)


def _coarser(finer: Discretisation, files: Files) -> Discretisation:
    case, mesh = finer.case, finer.case.mesh
    halved = {"mesh.refine": mesh.refine - 1} if mesh.refine else {"mesh.cells": [-(-n // 2) for n in mesh.box_cells]}
    case = case.with_settings({"time.steps": case.time.steps // 2, **halved})
    whole = make_domain(case.mesh, files.mesh)
    if case.noise and case.noise.covariance == "cosine":
        modes = np.minimum(cosine_modes(finer.case, finer.domain), resolved_modes(whole))
        case = case.with_settings({"noise.modes": modes.tolist()})
    problem = Discretisation(case, files, whole)
    if problem.operators.conditions.accounts != finer.operators.conditions.accounts:
        raise InputError("its boundary does not have the same parts")
    if problem.domain.size > finer.domain.size or len(problem.domain.cells) > len(finer.domain.cells):
        raise InputError("it leaves out so few cells that it is larger than the finer mesh")
    return problem


def _halvings(count: int) -> int:
    return (count & -count).bit_length() - 1


def _require_levels(problem: Discretisation) -> None:
    """Refuse a case that cannot have the levels that it asks for."""
    case, mesh, levels = problem.case, problem.case.mesh, problem.case.ensemble.levels or 1
    factor, refined = 2 ** (levels - 1), mesh.refine or 0

    def refuse(cause: str) -> InputError:
        return bad("ensemble.levels", levels, cause)

    def refuse_count(key: str, value: object, multiple: int, possible: int) -> InputError:
        cause = f"{key} = {value} cannot be halved {levels - 1} time(s)."
        return refuse(f"{cause} {fewer_levels(possible + 1)}, or make {key} a multiple of {multiple}.")

    if not problem.random:
        raise refuse("nothing in this case is random, so one sample gives the answer. Remove ensemble.levels.")
    if mesh.dolfinx is not None:
        cause = "a DOLFINx mesh, and the fields that are defined on it, have no coarser versions."
        raise refuse(f"{cause} Give a box, or a coarse mesh.file with mesh.refine = {levels - 1}.")
    if stacks := [key for key, grid in case.find(GridFile) if grid.is_stack]:
        cause = f"{stacks[0]} has a file for each sample, and the levels need many independent samples."
        raise refuse(f"{cause} Use a lognormal or gaussian field with per_sample = true, or remove ensemble.levels.")
    if mesh.file and refined < levels - 1:
        cause = f"a mesh file cannot be coarsened, and mesh.refine = {refined} gives it {refined + 1} level(s)."
        raise refuse(f"{cause} {fewer_levels(refined + 1)}, or give a coarser file with mesh.refine = {levels - 1}.")
    possible = refined + min((_halvings(count) for count in mesh.cells or () if count > 1), default=0)
    if mesh.cells and possible < levels - 1:
        raise refuse_count("mesh.cells", list(mesh.cells), factor >> refined, possible)
    if case.time.steps % factor:
        raise refuse_count("time.steps", case.time.steps, factor, _halvings(case.time.steps))
    if not PILOT <= case.ensemble.samples <= NUMBERS:
        cause = f"with ensemble.levels, it counts the samples on the coarsest level. Give {PILOT} to {NUMBERS:,}."
        raise bad("ensemble.samples", case.ensemble.samples, cause)
