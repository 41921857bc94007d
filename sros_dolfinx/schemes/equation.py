"""The terms of a case's equation that act at each point, and what they say of the range of u."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.case import Case
from ..model.expressions.functions import Formula
from ..model.network import isotherms
from ..model.parameter_rules import field_parameters
from ..runtime.arrays import Array, Mask
from ..runtime.errors import InputError, bad
from ..space.discretisation import Discretisation
from ..space.operators import Operators
from ..space.realisation import Realisation
from .kinetics import Kinetics, Process
from .rates import numbered, rate_of_species, rate_of_u
from .sorption import Isotherm, Sorption
from .timing import Timing

_SCATTERED = np.arange(64) * (np.sqrt(5) - 1) / 2 % 1  # fractions of the run that no period aliases


@dataclass(frozen=True)
class Chemistry:
    """The reactions, the noise and the sorption in one medium. Each term of the noise has its own Wiener process."""

    kinetics: Kinetics
    noises: list[Process]
    sorption: Sorption


def _processes(case: Case, x: Array) -> tuple[list[Process], list[Process]]:
    """The reactions and the terms of the noise. With species, their changes are per volume of pore water."""
    transport, amplitude, names = case.transport, case.noise.amplitude if case.noise else None, list(case.species)
    if not names:
        reaction = rate_of_u("transport.reaction", transport.reaction, x, transport.reaction_derivative)
        assert not isinstance(amplitude, dict)
        noises = [] if amplitude is None else [Process(rate_of_u("noise.amplitude", amplitude, x), {0: 1.0})]
        return [Process(reaction, {0: -1.0})], noises
    index = {name.lower(): species for species, name in enumerate(names)}
    noises = [
        Process(rate_of_species(f"noise.amplitude.{name}", source, names, x), {index[name.lower()]: 1.0})
        for name, source in (amplitude.items() if isinstance(amplitude, dict) else ())
    ]
    noises.sort(key=lambda noise: list(noise.change))
    reactions = []
    for number, given in enumerate(case.reactions):
        rate = rate_of_species(f"reactions[{number}].rate", given.rate, names, x)
        change = {index[name.lower()]: gain for name, gain in given.change.items() if gain}
        reactions.append(Process(rate, dict(change)))
        if given.noise:
            noises.append(Process(rate, {species: given.noise * gain for species, gain in change.items()}))
    return reactions, noises


def formulas_of(case: Case) -> dict[str, Formula]:
    """The rates and the amplitudes, by their keys."""
    amplitude = case.noise.amplitude if case.noise else 0.0
    if not isinstance(amplitude, dict) and not case.species:
        return {"transport.reaction": case.transport.reaction, "noise.amplitude": amplitude}
    formulas = {f"reactions[{number}].rate": reaction.rate for number, reaction in enumerate(case.reactions)}
    formulas |= (
        {f"noise.amplitude.{name}": one for name, one in amplitude.items()} if isinstance(amplitude, dict) else {}
    )
    return formulas


class Equation:
    """The reactions, the noise and the sorption of one sample, and of all others that draw none of their data.

    Attributes:
        names: The species, or u.
        reactions, noises: The reactions and the terms of the noise.
        timing: Their sudden changes in time.
        exhausts: Whether a step can make any reaction take more than there is.
        nonnegative: Whether a sample that starts at 0 or more is kept so.
    """

    def __init__(self, problem: Discretisation, sample: Realisation | None = None) -> None:
        """The default sample is the problem's first, or that of the medians if its draws break a rule."""
        self._stands_for_all = not (problem.variation.chemistry or problem.variation.prescribed)
        try:
            self._set_up(sample or problem.first)
        except InputError:
            if sample or not problem.case.distributions():
                raise
            self._set_up(problem.median())

    def _set_up(self, sample: Realisation) -> None:
        self._sample, self._case, case = sample, sample.case, sample.case
        self.names, self.rtol = list(case.species) or ["u"], case.solver.rtol
        self.stratonovich = bool(case.noise and case.noise.interpretation == "stratonovich")
        rule = sample.operators[0].rule
        self._x = numbered(rule.x) if field_parameters(case) else rule.x
        timed = {key: one for key, one in formulas_of(case).items() if not (case.species and callable(one))}
        self.timing = Timing(timed, self.names, rule.x, case.time.end)
        reactions, self.noises = _processes(case, self._x)
        start = np.array([rule.at_points(row) for row in sample.state])
        for process in (*reactions, *self.noises):
            process.rate(self._x, 0.0, start)  # a function of the wrong form fails here, not in a sample
        self.reactions = [
            replace(one, exhausts=not (one.rate.linear and self._stops(one, 0.0, 1))) for one in reactions
        ]
        self.exhausts = any(reaction.exhausts for reaction in self.reactions)
        for species, isotherm in self.sorption(sample.operators).isotherms.items():
            sizes = np.abs([*sample.data_range(species), start[species].min(), start[species].max()])
            isotherm.check(float(sizes[np.isfinite(sizes)].max()))
        self.nonnegative = self._stays_nonnegative()

    def couplings(self) -> Mask:
        """Which entries the Jacobian may have, in any sample: what a reaction changes, by what it uses or consumes."""
        count = len(self.names)
        found = np.eye(count, dtype=bool) | (not self._stands_for_all)
        for reaction in self.reactions if count > 1 else ():
            used = reaction.rate.with_slopes(self._x, 0.0, self._sample.state)[1]
            found[np.ix_(list(reaction.change), [*used, *(reaction.change if reaction.exhausts else ())])] = True
        return found

    def steepest_slope(self) -> float:
        """The largest finite entry of the Jacobian, at the start and where the species are at the top of their data."""
        sample = self._sample
        tops = [[sample.data_range(species)[1], state.max()] for species, state in enumerate(sample.state)]
        top = np.nan_to_num(tops, posinf=0.0, neginf=0.0).max(axis=1)[:, None]
        kinetics = self.chemistry(sample.operators).kinetics
        with np.errstate(all="ignore"):
            slopes = [kinetics.with_jacobian([(1.0, 0.0)], c)[1] for c in (sample.state, top + 0 * sample.state)]
        return max(float(np.abs(one).max(where=np.isfinite(one), initial=0.0)) for one in slopes)

    def chemistry(self, operators: Sequence[Operators]) -> Chemistry:
        """The terms in the medium of some operators, whose mass holds the retardation."""
        case, factors = self._case, [1 / one.retardation for one in operators]

        def retarded(process: Process) -> Process:
            change = {species: gain * _plain(factors[species]) for species, gain in process.change.items()}
            return replace(process, change=change) if case.species else process

        kinetics = Kinetics(list(map(retarded, self.reactions)), self._x, len(self.names))
        return Chemistry(kinetics, list(map(retarded, self.noises)), self.sorption(operators))

    def sorption(self, operators: Sequence[Operators]) -> Sorption:
        """The isotherms of `chemistry`."""
        found = {self.names.index(name): (key, source, name) for key, name, source in isotherms(self._case)}
        return Sorption({s: Isotherm(*law, self._x, 1 / operators[s].retardation) for s, law in found.items()})

    def _gains(self, process: Process, species: int, level: float) -> Iterator[Array]:
        """What a process adds to a species that stands at a level, at several times and levels of the others."""
        edges = np.r_[0, self.timing.switches[:64], self._case.time.end]
        times = [0.0] if process.rate.steady else np.r_[_SCATTERED * edges[-1], (edges[1:] + edges[:-1]) / 2]
        count = len(self.names)
        others = [np.zeros(count), np.ones(count), *(1e12 * np.eye(count))] if count > 1 else [np.zeros(1)]
        for t, state in ((float(t), state) for t in times for state in others):
            c = np.repeat(state[:, None], self._x.shape[1], axis=1)
            c[species] = level
            try:
                values = process.rate(self._x, t, c)
                if np.isnan(values).any():  # take the limit, as of u log u at 0
                    values = np.round(process.rate(self._x, t, np.where(c == 0, 1e-200, c)), 50)
            except InputError:  # a function may refuse values that no path reaches
                values = np.full(1, np.nan)
            yield process.change[species] * values

    def _stops(self, process: Process, level: float, side: int, species: int | None = None) -> bool:
        """Whether a process cannot take a species, or any, across a level."""
        changed = (one for one in process.change if species in (None, one))
        return all((side * gain >= 0).all() for one in changed for gain in self._gains(process, one, level))

    def _noise_stops(self, level: float, species: int | None = None) -> bool:
        return all(self._stops(noise, level, side, species) for noise in self.noises for side in (1, -1))

    def is_barrier(self, level: float, side: int, species: int = 0) -> bool:
        """Whether no sample's reaction and noise can take a species across a level, from above (`side` = 1) or below.

        It is False where samples draw their own equation or data, as one sample then says nothing of the others.
        """
        return self._stands_for_all and self.is_own_barrier(level, side, species)

    def is_own_barrier(self, level: float, side: int, species: int = 0) -> bool:
        """`is_barrier`, for this sample's equation alone."""
        stopped = all(self._stops(reaction, level, side, species) for reaction in self.reactions)
        return stopped and self._noise_stops(level, species)

    def _stays_nonnegative(self) -> bool:
        """Whether a sample that starts at 0 or more is kept so.

        A network's reactions are always stopped by the species that runs out, whatever their rates say.

        Raises:
            InputError: The case asks for that, and its equation takes u below 0.
        """
        sample, case = self._sample, self._case
        if case.transport.nonnegative is False:
            return False
        own_noises = [noise for noise in self.noises if all(noise.rate is not one.rate for one in self.reactions)]
        causes = {
            "a boundary or a source takes u below 0": any(sample.data_range(s)[0] < 0 for s in range(len(self.names))),
            "noise.amplitude is not 0 at u = 0, so the noise takes u below 0": not all(
                self._stops(noise, 0.0, side) for noise in own_noises for side in (1, -1)
            ),
        }
        if case.transport.nonnegative is None:
            kept = not any(causes.values()) and (bool(case.species) or self.is_own_barrier(0.0, 1))
            return kept and case.transport.advection != "galerkin"
        for cause, holds in ({"the initial value is below 0 in places": sample.state.min() < 0} | causes).items():
            if holds:
                raise bad("transport.nonnegative", True, f"{cause}. Change that, or remove this key.")
        return True


def _plain(values: Array) -> Array | float:
    """One number for values that are the same but for rounding, which is faster to compute with."""
    return float(values[0]) if np.ptp(values) <= 1e-14 * values[0] else values
