"""The flow of water: a Darcy solve, or a given velocity."""

from ...model.flow import Flow
from ..fields import Sampler
from ..forms import Forms
from .darcy import darcy_flow
from .field import FlowField
from .given import given_flow


def solve_flow(flow: Flow, sampler: Sampler, forms: Forms) -> FlowField:
    """The flow of a case."""
    return darcy_flow(flow, sampler, forms) if flow.velocity is None else given_flow(flow, sampler)
