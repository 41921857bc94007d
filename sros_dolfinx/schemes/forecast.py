"""What transport will add in the next stage, for the solver's warm start."""

import numpy as np

from ..runtime.arrays import Array

DIFFERENCES = 3
FALL = 0.5  # a backward difference counts while its norm is below this share of the one before


class Forecast:
    """Newton's backward series through the latest stages. It ends where its terms stop falling.

    Attributes:
        value: The forecast.
    """

    def __init__(self, smooth: bool) -> None:
        """Noise, or stages that take turns, make the series useless. Unless `smooth`, the latest value stands."""
        self.value: Array | float = 0.0
        self._table: list[Array | float] = [0.0] * DIFFERENCES if smooth else []

    def enter(self, latest: Array) -> None:
        """Take in what transport added in a stage."""
        self.value = term = latest
        size = float(np.vdot(term, term)) if self._table else 0.0
        for order, earlier in enumerate(self._table):
            self._table[order], term = term, term - earlier
            square = float(np.vdot(term, term))
            size = square if square < FALL**2 * size else 0.0
            if size:
                self.value = self.value + term
