"""Makes a random field honour borehole values, and says when the two do not belong together.

With Z a field of mean 0 and variance 1, and d the data on that scale, the conditioned field is

    Z(x) + c(x)ᵀ C⁻¹ (d − Z(boreholes)),

where C holds the correlations between boreholes, and c(x) those between x and each borehole.
"""

from weakref import WeakKeyDictionary

import numpy as np

from ..model.data import Boreholes
from ..model.random_fields import Gaussian, LogNormal
from ..runtime.arrays import Array, place
from ..runtime.errors import InputError, notice
from ..runtime.machine import require_memory
from .domain import Domain
from .kriging import Kriging

_MOST_SYSTEMS = 4  # that are kept for a domain
_systems: WeakKeyDictionary[Domain, dict[tuple[object, ...], Kriging]] = WeakKeyDictionary()


def condition(
    key: str,
    law: LogNormal | Gaussian,
    boreholes: Boreholes,
    domain: Domain,
    metric: Array,
    on_cells: bool,
    field: Array,
    at_boreholes: Array,
) -> Array:
    """Condition a field of mean 0 and variance 1, given on the cells or nodes and at the boreholes."""
    data = _standardised(key, law, boreholes)
    kriging = _system(key, boreholes.points, domain, metric, law.smoothness, on_cells)
    _check_places(key, boreholes, domain, kriging)
    _check_values(key, law, boreholes, data, kriging)
    conditioned = field + kriging.estimate(data - at_boreholes)
    conditioned[kriging.held] = kriging.shares @ data
    return conditioned


def _system(key: str, points: Array, domain: Domain, metric: Array, smoothness: float, on_cells: bool) -> Kriging:
    """The factored system. It does not depend on the mean, the variance or the sample."""
    kept, name = _systems.setdefault(domain, {}), (points.tobytes(), metric.tobytes(), smoothness, on_cells)
    if name not in kept:
        require_memory(40.0 * len(points) ** 2, f"{key}.data: its {len(points):,} points", "Use fewer points.")
        if len(kept) == _MOST_SYSTEMS:
            del kept[next(iter(kept))]
        kept[name] = Kriging(points, domain, metric, smoothness, on_cells)
    return kept[name]


def _standardised(key: str, law: LogNormal | Gaussian, boreholes: Boreholes) -> Array:
    values = boreholes.values
    if isinstance(law, Gaussian):
        return (values - law.mean) / np.sqrt(law.variance)
    if values.min() <= 0:
        raise InputError(
            f"{key}.data: line {boreholes.lines[values.argmin()]} has the value {values.min():g}, but a lognormal "
            "field is above 0. For logarithms, set data = { file = ..., log10 = true }. For a marker, set nodata there."
        )
    return np.log(values / law.geometric_mean) / np.sqrt(law.log_variance)


def _check_places(key: str, boreholes: Boreholes, domain: Domain, kriging: Kriging) -> None:
    remote = ~kriging.inside & (kriging.reach < 0.01)
    if remote.any() or not kriging.inside.any():
        first = int(remote.argmax())
        facts = (
            f"Line {boreholes.lines[first]} is at {place(boreholes.points[first])}, and the mesh spans "
            f"{place(domain.bounds[0])} to {place(domain.bounds[1])}. Check the coordinates, their order and unit."
        )
        if remote.all():
            raise InputError(f"{key}.data: every point is too far outside the mesh to affect the field. {facts}")
        cause = f"{remote.sum():,} point(s) are too far outside the mesh to affect the field"
        notice(f"{key}.data: {cause if remote.any() else 'no point is inside the mesh'}. {facts}")
    alone = kriging.shares.indices[kriging.shares.data == 1]
    crowded = np.setdiff1d(np.flatnonzero(kriging.inside), alone)
    if len(kriging.held) and len(crowded):
        notice(
            f"{key}.data: {len(crowded):,} point(s) share a cell with another, the first on line "
            f"{boreholes.lines[crowded[0]]}. Such a cell takes one value for all. Refine the mesh to honour each."
        )


def _check_values(key: str, law: LogNormal | Gaussian, boreholes: Boreholes, data: Array, kriging: Kriging) -> None:
    """Data that come from the law have dᵀC⁻¹d distributed as χ², with a degree of freedom for each point."""
    from scipy.special import chdtri

    weights, miss = kriging.solve(data)
    line = boreholes.lines[np.abs(weights).argmax()]
    rough = f"the values near line {line} differ too much for so smooth a field. Lower {key}.smoothness or length"
    if miss > 1e-4 * max(1.0, np.abs(data).max()):
        raise InputError(f"{key}.data: {rough}, or merge points that nearly coincide.")
    limit = max(4 * len(data), chdtri(len(data), 1e-4))
    if data @ data > limit:
        values = boreholes.values if isinstance(law, Gaussian) else np.log(boreholes.values)
        if isinstance(law, Gaussian):
            fitted = f"mean = {values.mean():.3g} and variance = {values.var():.3g}"
        else:
            fitted = f"geometric_mean = {np.exp(values.mean()):.3g} and log_variance = {values.var():.3g}"
        notice(
            f"{key}.data: the values are far from the field's own mean and variance, which hold away from the "
            f"boreholes and are not fitted to them. Check the unit, or set these keys. The data have {fitted}."
        )
    elif data @ weights > 25 * limit:
        notice(f"{key}.data: the field may overshoot, because {rough}.")
