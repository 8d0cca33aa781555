"""The plant's side: simulator, safety verifier and emergency controller."""

from plant_node.plants.device import Plant

__all__ = ["Plant"]
