"""The tables that say how a case is solved: `time`, `ensemble` and `solver`."""

from typing import Annotated, ClassVar, cast

from pydantic import PlainValidator

from .section import Count, Entry, Misfit, Positive, Section, Seed, Switch, misfit, one_of, whole

type SchemeChoice = str | type  # a built-in scheme's name, or a subclass of Scheme
type PetscOption = str | int | float | None

SCHEMES = ("sros", "sros2", "linear-implicit", "sers", "sros-milstein")


def scheme_choice(value: Entry) -> SchemeChoice:
    """Check a scheme's name, or a subclass of `Scheme`."""
    if isinstance(value, type) and any(base.__name__ == "Scheme" for base in value.__mro__[1:]):
        return value
    if not isinstance(value, str):
        raise ValueError("must be a scheme's name, or a subclass of sros_dolfinx.Scheme.")
    return one_of(*SCHEMES)(value)


def _option(value: object) -> PetscOption:
    if not isinstance(value, str | int | float | None):
        raise ValueError("must be text, a number, true or false.")
    return value


def _levels(value: Entry) -> int | None:
    """A case with one level is the same case as one without the key."""
    count = whole(1, 10)(value)
    return count if count > 1 else None


class Time(Section):
    """Equal steps from 0 to `end`: a number of `steps`, or as many as a `tolerance` needs."""

    _table: ClassVar[str] = "time"
    end: Positive
    steps: Count = cast(int, None)  # absent only until pilot samples have chosen it
    tolerance: Positive | None = None
    scheme: Annotated[SchemeChoice, PlainValidator(scheme_choice)] = "sros"
    check: Switch = True

    def _check(self) -> None:
        if not self.steps and self.tolerance is None:
            raise Misfit(("steps",), " is missing. Add it, or time.tolerance to have it chosen.")
        if self.steps and self.tolerance is not None:
            cause = f"chooses time.steps, which is also given as {self.steps}. Remove one (--set time.steps=none)."
            raise misfit("tolerance", self.tolerance, cause)
        if self.tolerance is not None and self.tolerance >= 1:
            raise misfit("tolerance", self.tolerance, "is a relative error, and must be below 1. Write 0.01 for 1%.")


class Ensemble(Section):
    """The Monte Carlo samples."""

    _table: ClassVar[str] = "ensemble"
    samples: Count = 1
    seed: Seed | None = None
    target_error: Positive | None = None
    target_relative_error: Positive | None = None
    levels: Annotated[int | None, PlainValidator(_levels)] | None = None

    def _check(self) -> None:
        if (target := self.target_relative_error) is not None and target >= 1:
            raise misfit("target_relative_error", target, "must be below 1. Write 0.01 for 1%.")


class Solver(Section):
    """The linear solve of each step."""

    _table: ClassVar[str] = "solver"
    engine: Annotated[str, PlainValidator(one_of("petsc", "batched"))] = "petsc"
    rtol: Positive = 1e-8
    petsc_options: dict[str, Annotated[PetscOption, PlainValidator(_option)]] = {}

    def _check(self) -> None:
        if not 1e-16 <= self.rtol < 1:
            raise misfit("rtol", self.rtol, "must be from 1e-16 to below 1, such as 1e-8.")
