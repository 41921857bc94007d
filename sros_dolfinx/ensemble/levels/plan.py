"""How many samples each level gets.

The count on the coarsest level climbs a fixed ladder, and the others follow it in the proportions √(variance/cost),
which give the least error for the work. The proportions are measured again each time that the count has doubled.
So the counts depend on the samples alone. A target or a cap only decides where the climb stops.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...runtime.arrays import Array
from .estimate import RESOLVED, Estimate
from .hierarchy import Scale

BLOCK = 8  # samples are allotted in blocks of this size, which fill the lanes of any engine
_LEAST_GAIN = 1.05  # a level must lower the error for the same work by this factor
_STEEPEST = 16  # a pair's variance is not trusted to be smaller than the next coarser pair's by more than this factor
_LEAST_WORK = 0.1  # of the coarsest level's, so that more samples in the end show a level's rare events too
_FAR = 1.6  # an error that is so many times its target will not meet it by doubling the samples


def whole_blocks(count: float) -> int:
    """The count, rounded up."""
    return BLOCK * math.ceil(count / BLOCK)


@dataclass(frozen=True)
class Plan:
    """The samples that are to be run by the end of a round.

    Attributes:
        base: The depth of the coarsest level that is used.
        rung: The count on that level.
        shares: For each pair, from the finest, its count over that one.
        least: For each pair, the count that it had when the shares were measured.
    """

    base: int
    rung: int
    shares: list[float]
    least: list[int]

    def counts(self, cap: int) -> list[int]:
        """Those of the terms, from fine to coarse, with no more than `cap` on the coarsest level."""
        count = min(self.rung, cap)
        return [*(max(least, whole_blocks(share * count)) for share, least in zip(self.shares, self.least)), count]

    def next(self, estimate: Estimate) -> "Plan":
        """The plan after this one, whose samples gave the estimate."""
        plan, octave = self, 1 << self.rung.bit_length() - 1
        if self.rung == octave:
            plan = replace(self, shares=_shares(estimate), least=self.counts(self.rung)[:-1])
        misses = target_misses(estimate)
        near = misses and max(misses.values()) < _FAR
        stride = max(BLOCK, octave // 8) if near else octave
        return replace(plan, rung=(self.rung // stride + 1) * stride)


def target_misses(estimate: Estimate) -> dict[str, float]:
    """For each target that the case sets, the error over that target."""
    ensemble, misses = estimate.case.ensemble, {}
    if ensemble.target_error:
        misses["target_error"] = estimate.standard_error / ensemble.target_error
    if ensemble.target_relative_error:
        misses["target_relative_error"] = estimate.worst_relative_error()[1] / ensemble.target_relative_error
    return misses


def _variances_to_lower(estimate: Estimate) -> Array:
    """Each term's variance of the answer that is furthest from its target. With no target, all answers count alike."""
    misses = target_misses(estimate)
    if not misses:
        answers = [*estimate.answers.values(), *estimate.probabilities.values()]
        scaled = [one.variances / one.variances.sum() for one in answers if one.varies]
        return sum(scaled, np.zeros(len(estimate.terms)))
    if max(misses, key=misses.__getitem__) == "target_error":
        return estimate.field_variances
    return estimate.answers[estimate.worst_relative_error()[0]].variances


def _shares(estimate: Estimate) -> list[float]:
    variances = _variances_to_lower(estimate).copy()
    for depth in reversed(range(len(variances) - 2)):
        variances[depth] = max(variances[depth], variances[depth + 1] / _STEEPEST)
    *pairs, base = np.sqrt(variances / estimate.costs).tolist()
    best = [pair / base if pair < base else float(pair > 0) for pair in pairs]
    return np.maximum(best, _LEAST_WORK * estimate.costs[-1] / estimate.costs[:-1]).tolist()


def choose_base(pairs: Estimate) -> int:
    """The depth of the coarsest level that pays, from the first samples of the pairs down to some depth.

    The work for a given error is the square of Σ √(variance × cost). From the coarsest level up, `effort` is the least
    such sum for the mean on a level, over the spread on that level. Ratios within one pair are far less noisy than the
    variances themselves.
    """
    base = len(pairs.terms)
    effort = math.sqrt(pairs.scales[base].cost)
    for depth in reversed(range(len(pairs.terms))):
        coarse, difference = _variance_ratios(pairs, depth)
        alone = math.sqrt(pairs.scales[depth].cost)
        effort = effort * math.sqrt(coarse) + math.sqrt(difference * pairs.costs[depth])
        if effort * _LEAST_GAIN > alone:
            base, effort = depth, alone
    return base


def _variance_ratios(pairs: Estimate, depth: int) -> tuple[float, float]:
    """The variance of a pair's coarse half, and of its difference, over that of its fine half: means over answers."""
    ensemble = pairs.case.ensemble
    halves = [pairs.tally.moments[f"pair{depth}/half{half}"] for half in (0, 1)]
    variances = [_integrals(one.variance(0), scale) for one, scale in zip(halves, pairs.scales[depth:])]
    rows = np.column_stack([*variances, [one.variances[depth] for one in pairs.fields.values()]])
    rows = rows[rows[:, 0] > RESOLVED**2 * _integrals(halves[0].mean[0] ** 2, pairs.scales[depth])]
    if ensemble.target_error and not ensemble.target_relative_error:
        rows = rows.sum(axis=0, keepdims=True)
    else:
        for fine, coarse in (pairs.capped(name)[depth] for name in pairs.case.quantities):
            if np.ptp(fine) > 1e-9 * np.abs(fine).max():
                rows = np.vstack([rows, np.var([fine, coarse, fine - coarse], axis=1, ddof=1)])
    rows = rows[rows[:, 0] > 0]
    coarse_ratio, difference_ratio = (rows[:, 1:] / rows[:, :1]).mean(axis=0) if len(rows) else (1.0, 0.0)
    return float(coarse_ratio), float(difference_ratio)


def _integrals(values: Array, scale: Scale) -> Array:
    """That of each species in a frame."""
    return values.reshape(-1, len(scale.volumes)) @ scale.volumes
