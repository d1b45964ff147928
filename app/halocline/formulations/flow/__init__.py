"""The flow formulations."""

from halocline.formulations.flow.base import BOUNDARY_WEIGHT, FlowFormulation
from halocline.formulations.flow.stress import Flow

__all__ = ["BOUNDARY_WEIGHT", "Flow", "FlowFormulation"]
