"""The plant that is drawn from a log whose design has curves."""

import numpy as np

from plant_node.plants.simulator import LinearPlant
from safetrack_common.scenario.tables.plant import PlantTable
from safetrack_common.sets.polytopes import Limits, Values, Vector


class CurvedPlant(LinearPlant):
    """The table's linear plant, between the curves of these limits. The sensors' noise is in the plant's own units."""

    def __init__(self, table: PlantTable, inputs: Limits, outputs: Limits) -> None:
        super().__init__(table)
        self._inputs, self._outputs = inputs, outputs

    def measure(self) -> Vector:
        assert self._C is not None
        return self._outputs.unstraighten(self._C.dot(self.state)) + next(self._errors)

    def apply(self, applied: Values) -> None:
        super().apply(self._inputs.straighten(np.array(applied)))
