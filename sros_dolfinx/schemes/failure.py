"""How a step says that its sample has failed."""

import math
from typing import TypedDict


class Failure(TypedDict):
    """A failed sample, as the summary lists it."""

    sample: int
    time: float
    cause: str


class StepFailure(Exception):
    """This sample cannot go on. The message is the cause; the other samples do go on."""


def range_failure(low: float, high: float, valid: tuple[float, float]) -> str | None:
    """The cause of failure, if any, for a state with these extremes."""
    if not (math.isfinite(low) and math.isfinite(high)) or max(-low, high) > 1e100:  # squares must stay finite
        return "u is not finite"
    if low < valid[0] or high > valid[1]:
        return f"u = {low if low < valid[0] else high:.6g} is outside valid_range"
    return None


def describe_failure(failure: Failure) -> str:
    """A failed sample in words."""
    return f"sample {failure['sample']} at t = {failure['time']:g}: {failure['cause']}"
