"""What `run` and `load` return."""

import html
import io
from functools import partial
from typing import TYPE_CHECKING

from ..results import result
from ..runtime.errors import bad, choices
from .report import ensemble_lines, quantity_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(result.Result):
    """The statistics of an ensemble, the same on every rank. `docs/python.md` lists what it holds."""

    def __repr__(self) -> str:
        return "\n".join([f"Result at t = {self.times[-1]:g}", *self._lines()])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(line.strip())}</li>" for line in self._lines())
        return f"<p><b>Result</b> at t = {self.times[-1]:g}</p><ul>{items}</ul>"

    def _lines(self) -> list[str]:
        warnings = [f"Warning: {text}" for text in self.summary["warnings"]]
        return [*quantity_lines(self.summary), *ensemble_lines(self.summary), *warnings]

    def plot(self, name: str = "mean", *, frame: int = -1, species: str | None = None) -> "Figure":
        """A Matplotlib figure, which a notebook shows and `savefig` writes.

        Args:
            name: An array of `frame`, such as "mean" or "exceedance_0.2"; "probes" or "wells" for their curves;
                "quantities" for their histograms; or "sensitivity" for their drivers.
            frame: The index in `times` of a map.
            species: Whose map or curves to draw. The default is the first.
        """
        from .plot import plot_curves, plot_map, plot_quantities, plot_sensitivities

        if species is not None and species not in self._species:
            raise bad("species", species, f"is not in this case. {choices(str(species), self._species)}")
        if not -len(self.times) <= frame < len(self.times):
            raise bad("frame", frame, f"must be an index in result.times, from 0 to {len(self.times) - 1}.")
        species, arrays = species or next(iter(self._species), None), self._arrays(frame)
        if name in ("probes", "wells"):
            figure = plot_curves(self.summary, self.table(name), name, species, list(arrays))
        elif name == "quantities":
            figure = plot_quantities(self.summary, self.quantities)
        elif name == "sensitivity":
            figure = plot_sensitivities(self.summary, self.quantities)
        else:
            figure = plot_map(self.summary, self._domain(), arrays, name, species, float(self.times[frame]))
        vars(figure)["_repr_png_"] = partial(_png, figure)  # a notebook shows it without pyplot
        return figure


def _png(figure: "Figure") -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()
