"""The whole plant, of any kind, behind its stations. It has no socket or clock."""

import logging
from typing import Protocol

import msgspec
import numpy as np

from plant_node.plants.device import Device, LinkLost, read_disturbances
from plant_node.plants.plant import make_plant
from safetrack_common.node.settings import PhysicsSettings
from safetrack_common.randomness import Stream, generator
from safetrack_common.sets.polytopes import Values, Vector

log = logging.getLogger("safetrack")


class Share(msgspec.Struct, array_like=True):
    """All that one station's sensors show at a step."""

    values: list[float]
    disturbances: list[float]  # what it reads of other stations, then the plant's own


class Physics:
    """Each step is `measure`, each station's `share` and `write`, then `advance`."""

    def __init__(self, settings: PhysicsSettings) -> None:
        self._settings, self._places = settings, settings.stations
        self._plant = make_plant(settings.plant, sum(len(each.measured) for each in self._places))
        self._inputs = np.array(
            settings.plant.rest or np.zeros(sum(len(each.inputs) for each in self._places)), float
        )
        self._readings: tuple[Vector, list[float]] | None = None
        self._started = self._write_lost = False
        try:
            self._plant.reset(np.array(settings.plant.x0, float), generator(settings.seed, Stream.NOISE))
        except BaseException:
            self.close()
            raise

    def measure(self) -> None:
        """A station learns of a lost write only now, so it is told that this reading is lost, and trusts neither."""
        self._readings = None
        while self._readings is None:
            try:
                values = self._plant.measure()
                self._readings = values, read_disturbances(self._plant, self._settings.disturbances).tolist()
            except LinkLost:
                if self._started:  # the first has no prediction to stand in for it
                    break
        self._started = True
        if self._write_lost:
            self._readings = None

    def share(self, station: int) -> Share | None:
        """None if this step's reading is lost."""
        if self._readings is None:
            return None
        (values, disturbances), place = self._readings, self._places[station]
        return Share(values[place.measured].tolist(), values[place.reads].tolist() + disturbances)

    def write(self, station: int, applied: Values) -> None:
        self._inputs[self._places[station].inputs] = applied

    def abandon(self, station: int) -> None:
        """Gives up on a station. Its inputs go to `plant.rest`, or with none stay as they are."""
        if (rest := self._settings.plant.rest) is not None:
            self.write(station, [rest[each] for each in self._places[station].inputs])

    def advance(self) -> None:
        try:
            self._plant.apply(self._inputs.tolist())
            self._write_lost = False
        except LinkLost as error:
            log.info("%s", error)
            self._write_lost = True

    def close(self) -> None:
        self._plant.close()


class Line(Protocol):
    """The connection from one station to the physics."""

    def read(self) -> Share | None: ...
    def write(self, applied: Values) -> None: ...


class DirectLine:
    """A `Line` within one process, where the run itself measures and advances the physics."""

    def __init__(self, physics: Physics, station: int) -> None:
        self._physics, self._station = physics, station

    def read(self) -> Share | None:
        return self._physics.share(self._station)

    def write(self, applied: Values) -> None:
        self._physics.write(self._station, applied)


class StationPlant(Device):
    """One station's share of the plant. The physics starts itself, and whoever made the line closes it."""

    def __init__(self, line: Line) -> None:
        self._line, self._disturbances = line, np.zeros(0)

    def measure(self) -> Vector:
        if (share := self._line.read()) is None:
            raise LinkLost("the physics lost this step's reading.")
        self._disturbances = np.array(share.disturbances)
        return np.array(share.values)

    def disturbances(self) -> Vector:
        return self._disturbances

    def apply(self, applied: Values) -> None:
        self._line.write(applied)
