"""A whole protocol in one file: each value is a text file."""

from pathlib import Path

import numpy as np
from msgspec.structs import replace

from plant_node.plants.device import Device, LinkLost
from plant_node.plants.driver import Driver
from safetrack_common.errors import InputError
from safetrack_common.scenario.devices import LiveTable


class FilesTable(LiveTable, frozen=True, kw_only=True):
    key = "plant.files"

    outputs: list[str]
    inputs: list[str]
    disturbances: list[str] | None = None

    def with_paths(self, change):
        return replace(self, outputs=[change(name) for name in self.outputs])

    def check(self, by_outputs):
        if set(self.outputs) & set(self.inputs):
            raise InputError("plant.files reads a file that it writes.")


class Files(Device):
    rests_when_closed = True

    def __init__(self, table, rest):
        self._table, self._rest = table, rest

    def measure(self):
        return self._read(self._table.outputs)

    def disturbances(self):
        return self._read(self._table.disturbances or [])

    def apply(self, applied):
        for name, value in zip(self._table.inputs, applied, strict=True):
            with Path(name).open("a") as file:
                print(float(value), file=file)

    def close(self):
        if self._rest is not None:  # a watch gives none
            self.apply(self._rest)

    def _read(self, names):
        try:
            return np.array([float(Path(name).read_text()) for name in names])
        except ValueError as error:
            raise LinkLost(f"plant.files: {error}.") from None


def probe(table, probing):
    probing.say(f"It reads {Files(table, probing.rest).measure().tolist()}.")
    return []


DRIVER = Driver(FilesTable, Files, probe)
