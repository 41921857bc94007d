"""What is known of a command besides its samples."""

from dataclasses import dataclass, field

from ..runtime.tables import Table


@dataclass
class Provenance:
    """How a command ran. It is filled in as the command goes on.

    Attributes:
        inputs: What was read from each input file.
        earlier_samples: How many of the folder's samples were computed by a release of format 1.
        tolerance: `time.tolerance`, if it chose the steps.
        step_error: The estimated relative error that the time step causes.
    """

    ranks: int
    warnings: list[str]
    timing: dict[str, float] = field(default_factory=dict)
    inputs: list[Table] = field(default_factory=list)
    earlier_samples: int = 0
    tolerance: float | None = None
    step_error: float | None = None
