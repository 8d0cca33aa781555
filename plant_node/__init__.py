"""The plant's side: the plant, and the step that defends it."""

from plant_node.filters.context import FilterContext, SafetyFilter
from plant_node.plants.device import Plant

__all__ = ["FilterContext", "Plant", "SafetyFilter"]
