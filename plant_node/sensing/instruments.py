"""What a step reads from and writes to."""

from collections.abc import Iterable
from dataclasses import dataclass

from plant_node.bound_monitor import BoundMonitor
from plant_node.plants.device import Device, read_disturbances
from plant_node.sensing.freezing import FreezeTest
from safetrack_common.node.records import Reading
from safetrack_common.sets.polytopes import Vector


@dataclass(slots=True)
class Sample:
    """One step's reading, in the user's units."""

    values: Vector  # the prediction, if it was lost
    disturbances: list[float]
    quality: Reading = Reading.GOOD
    applied: list[float] | None = None  # the input that has led to it, if the plant reads that back


class Instruments:
    """The interface. Unless a kind says otherwise, no write is lost and no sensor needs a test."""

    sample: Sample  # of a kind that can raise `SensorFailure`: the reading at which it did

    def read(self, monitor: BoundMonitor) -> Sample:
        raise NotImplementedError

    def sensor_test(self, sample: Sample, monitor: BoundMonitor) -> FreezeTest | None:
        """The test that is running, now that the monitor has taken this sample in."""
        return None

    def write(self, wanted: list[float], monitor: BoundMonitor) -> tuple[list[float], bool]:
        """Returns the input that the plant is taken to have, and whether the write was lost."""
        return wanted, False


class Faultless(Instruments):
    """The instruments of safetrack's own linear simulator, whose readings are never lost or dead."""

    def __init__(self, plant: Device, disturbances: int) -> None:
        self._plant, self._count = plant, disturbances

    def read(self, monitor: BoundMonitor) -> Sample:
        values = self._plant.measure()
        return Sample(values, read_disturbances(self._plant, self._count).tolist() if self._count else [])

    def write(self, wanted: list[float], monitor: BoundMonitor) -> tuple[list[float], bool]:
        self._plant.apply(wanted)
        return wanted, False


class Logged(Instruments):
    """Samples that somebody else took. Nothing is written."""

    def __init__(self, samples: Iterable[Sample]) -> None:
        self._samples = iter(samples)

    def read(self, monitor: BoundMonitor) -> Sample:
        return next(self._samples)
