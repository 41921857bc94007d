"""A finished multilevel run: its statistics, its entries in the summary, and its own warnings."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..ensemble.accuracy import relative
from ..ensemble.columns import species_columns
from ..ensemble.levels.estimate import Estimate
from ..ensemble.levels.hierarchy import Term, fewer_levels, pair_terms
from ..ensemble.levels.rounds import is_starved
from ..ensemble.levels.sampling import failed_at
from ..ensemble.tally import Tally
from ..model.case import Case
from ..model.expressions.scope import Parametric
from ..runtime.arrays import Array
from ..runtime.tables import Table
from .answers import finite
from .outcome import Outcome
from .sensitivity import Z_95
from .statistics import budget_tables
from .tables import Columns, run_tables

_LARGE = 2  # a correction that is so many times the sampling error is worth a warning
_EDGE_IN_SPACE = re.compile(r"(?=.*([<>%]|\b(floor|ceil|sign|heaviside)\b))(?=.*\b[xyz]\b)", re.IGNORECASE | re.DOTALL)


def samples_of(terms: list[Term], tally: Tally) -> Tally:
    """The numbers and the failures of some terms' samples."""
    done = {sample for sample in tally.done if any(term.holds(sample) for term in terms)}
    return Tally(done, [failure for failure in tally.failed if failure["sample"] in done])


def on_finest_mesh(estimate: Estimate) -> Tally:
    """The completed samples on the case's own mesh, with their work, extremes and answers as a plain run has them."""
    tally, count = estimate.tally, len(estimate.case.quantities)
    own = samples_of([*pair_terms(1), estimate.terms[0]], tally)
    done = own.done - {failure["sample"] for failure in own.failed}
    answers = {sample: row[: len(row) - count] for sample, row in tally.answers.items() if sample in done}
    return Tally(done, sums=tally.sums, maxima=tally.maxima, answers=answers)


def _drawn_features(case: Case) -> list[str]:
    """The keys of the expressions that have a sharp edge in space, and differ between samples."""
    return [key for key, value in case.find(Parametric) if value.varying and _EDGE_IN_SPACE.match(value.text)]


@dataclass(frozen=True, kw_only=True)
class LevelOutcome(Outcome):
    """The statistics come from `estimate`. `tally` is `on_finest_mesh`, which gives the range and the warnings."""

    estimate: Estimate

    @cached_property
    def counted(self) -> Tally:
        return samples_of(self.estimate.terms, self.estimate.tally)

    @cached_property
    def all_failed(self) -> bool:
        return any(is_starved(term, self.estimate.tally) for term in self.estimate.terms)

    @property
    def frames(self) -> Callable[[int], dict[str, Array]]:
        return self.estimate.frame

    @cached_property
    def tables(self) -> dict[str, Columns]:
        case = self.case
        return run_tables(case, self.tally, self.estimate.curves() if case.output.probes or case.wells else {})

    @cached_property
    def final_errors(self) -> dict[str, tuple[float, float]]:
        return {name: (one.error, relative(one.error, one.mean)) for name, one in self.estimate.fields.items()}

    def worst_relative_error(self) -> tuple[str, float]:
        return self.estimate.worst_relative_error()

    @property
    def varied(self) -> bool:
        return self.extremes == (0, 0) or bool(self.estimate.field_variances.any())

    def mass_budget(self) -> Table | None:
        budget = self.estimate.budget()
        return budget_tables(self.case, *budget, self.budget_names) if budget else None

    def quantities(self) -> Table:
        return {name: self._quantity(name) for name in self.case.quantities}

    def _quantity(self, name: str) -> Table:
        estimate, quantity = self.estimate, self.case.quantities[name]
        found, variance = estimate.quantities[name], estimate.quantity_variance(name)
        never = sum(int(np.isinf(fine).sum()) for fine, _ in estimate.values(name))
        correction = self._finest_pair.quantities[name]
        entry = {
            "mean": None if never else found.mean,
            "standard_error": None if never else found.error,
            "relative_error": finite(relative(found.error, found.mean)),
            "variance": None if never else variance.mean,
            "standard_error_of_variance": None if never else variance.error,
            "never": never,
            "discretisation_error": {"correction": correction.mean, "standard_error": correction.error},
            "exceedance": None,
        }
        if quantity.threshold is None:
            return entry
        chance = estimate.probabilities[name]
        interval = [max(chance.mean - Z_95 * chance.error, 0.0), min(chance.mean + Z_95 * chance.error, 1.0)]
        risk = {"probability": chance.mean, "standard_error": chance.error, "interval": interval}
        if quantity.take == "arrival":
            return entry | {"arrived": risk, "restricted_mean": found.mean, "restricted_standard_error": found.error}
        return entry | {"exceedance": {"threshold": quantity.threshold} | risk}

    @cached_property
    def _finest_pair(self) -> Estimate:
        """It has its first samples even if its coarse level was dropped."""
        return Estimate(self.case, self.estimate.scales, pair_terms(1), self.estimate.tally)

    @cached_property
    def _corrections(self) -> dict[str, float]:
        """For each species, the L² norm of the finest pair's mean at the end time, less what sampling adds to it."""
        fields = self._finest_pair.fields
        return {name: math.sqrt(max(one.mean**2 - one.error**2, 0.0)) for name, one in fields.items()}

    def _discretisation_error(self) -> Table:
        """That of the species whose correction is the largest share of its mean."""
        shares = {name: relative(size, self.estimate.fields[name].mean) for name, size in self._corrections.items()}
        name = max(shares, key=shares.__getitem__)
        return {
            "species": name,
            "correction": self._corrections[name],
            "standard_error": self._finest_pair.fields[name].error,
            "relative": finite(shares[name]),
        }

    def method_entries(self) -> Table:
        estimate = self.estimate
        levels: list[Table] = []
        for term, count, variance, cost in zip(
            estimate.terms, estimate.counts, estimate.field_variances, estimate.costs
        ):
            scale, own = estimate.scales[term.depth], samples_of([term], estimate.tally)
            seconds = float(estimate.tally.sums[f"{term.name}/seconds"]) / len(own.done)
            size = {"nodes": len(scale.volumes), "cells": scale.cells, "steps": scale.steps}
            work = {"samples": int(count), "failed": len(own.failed), "variance": float(variance), "cost": float(cost)}
            levels.insert(0, size | work | {"cpu_per_sample": seconds})
        last, volumes = estimate.frame(-1), estimate.scales[0].volumes
        plain_variance = sum(float(volumes @ last[f"{one.prefix}variance"]) for one in species_columns(self.case))
        work_done = float(estimate.counts @ estimate.costs) * self.standard_error**2
        return {
            "levels": levels,
            "levels_dropped": len(estimate.scales) - len(levels),
            "estimated_gain": plain_variance / work_done if work_done else None,
            "discretisation_error": self._discretisation_error(),
        }

    def method_warnings(self) -> Iterator[str]:
        """What a multilevel run has to say beyond the warnings of a plain one."""
        if missing := self._left_out():
            yield f"A run with ensemble.levels cannot give these, so they are left out: {'; '.join(missing)}."
        for name in (name for name, found in self.estimate.quantities.items() if found.unseen):
            yield (
                f"quantities.{name}: all the samples of a level gave the same value, which may only mean "
                "that they missed a rare event. The standard error allows for that, and is rough."
            )
        if len(self.estimate.terms) > 1 and (features := _drawn_features(self.case)):
            count = self.estimate.counts[0]
            yield (
                f"{features[0]} has sharp edges and drawn parameters. If a draw makes a feature too thin for the "
                f"coarse meshes, such as a fault, only the {count} samples on the case's own mesh can show it. They "
                f"may miss one that is in {3 / count:.1%} of draws or fewer, and the standard errors leave that out. "
                "For such a feature, remove ensemble.levels."
            )
        if large := "; ".join(self._large_corrections()[:3]):
            yield (
                f"The mesh and the step cause more error than sampling does. Halving both changes {large}. "
                "More samples will not help: refine the mesh and the step, and add a level."
            )

    def failure_fix(self) -> str | None:
        """A coarse level is blamed only if no sample fails on the case's own mesh."""
        terms, tally, depths = self.estimate.terms, self.estimate.tally, range(1, len(self.estimate.scales))
        failing = [depth for depth in depths if any(failed_at(term, depth, tally) for term in terms)]
        on_finest = len(samples_of(terms[:1], tally).failed) - tally.sums.get(f"{terms[0].name}/failures_at1", 0)
        if on_finest or not failing:
            return None
        return (
            f"The level that is {2 ** failing[0]} times coarser than the case may be too coarse for it. "
            f"{fewer_levels(failing[0])}, or take more time.steps."
        )

    def _left_out(self) -> list[str]:
        case = self.case
        wanted = {
            "the quantile bands of probes and wells": case.output.probes or case.wells,
            "the arrival maps": any(column.thresholds for column in species_columns(case)),
            "the quantiles and histograms of quantities": case.quantities,
            "the sensitivity indices": case.quantities and case.distributions(),
        }
        return [what for what, is_wanted in wanted.items() if is_wanted]

    def _large_corrections(self) -> list[str]:
        """Those that stand clear of their own sampling error too."""
        found, pair = [], self._finest_pair
        for name, size in self._corrections.items():
            field = self.estimate.fields[name]
            if field.varies and size > _LARGE * max(field.error, pair.fields[name].error):
                found.append(
                    f"the final mean of {name} by {size:.2g} in the L² norm, "
                    f"beside a standard error of {field.error:.2g}"
                )
        for name, correction in pair.quantities.items():
            own = self.estimate.quantities[name]
            if own.varies and abs(correction.mean) - Z_95 * correction.error > _LARGE * own.error:
                found.append(f"quantities.{name} by {abs(correction.mean):.2g}, beside {own.error:.2g}")
        return found
