"""The table `output`."""

from typing import Annotated, ClassVar

from pydantic import PlainValidator

from .section import Count, Section, Switch, listed, misfit, number, whole


class Output(Section):
    """What is recorded."""

    _table: ClassVar[str] = "output"
    frames: Count = 16
    keep: Annotated[int, PlainValidator(whole(0))] = 1
    probes: Annotated[tuple[tuple[float, ...], ...], PlainValidator(listed(listed(number, bare=True), 0, 1000))] = ()
    thresholds: Annotated[tuple[float, ...], PlainValidator(listed(number, 0, 100, bare=True))] = ()
    figures: Switch = True

    def _check(self) -> None:
        if len(set(self.thresholds)) < len(self.thresholds):
            raise misfit("thresholds", list(self.thresholds), "holds a value twice. Keep one.")
