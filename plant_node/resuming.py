"""`--resume`: where a device's run goes on after its plant node has crashed."""

import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from safetrack_common.errors import InputError
from safetrack_common.files import read_bytes, write_bytes
from safetrack_common.node.records import RECORD, parse_rows, plant_row
from safetrack_common.node.settings import PlantSettings
from safetrack_common.sets.design import Design

BEGAN = "began.txt"  # beside the record: when step 0 began, in seconds of the wall clock


@dataclass(frozen=True)
class Resumption:
    """What the record says of the run so far."""

    began: float  # by the wall clock
    last_step: int
    last_time: float  # seconds into the run, at which that step began
    last_input: list[float]

    @property
    def seconds_since_the_start(self) -> float:
        """A wall clock that was set back must not repeat a step."""
        return max(time.time() - self.began, self.last_time)


def can_resume(settings: PlantSettings) -> bool:
    """Whether the plant outlives its node. Only a real process does, and a plug-in in real time may be one."""
    plant = settings.plant
    may_be_live = plant.live is not None or plant.plugin is not None
    return settings.network.realtime and may_be_live and settings.station is None


def note_the_start(folder: Path) -> None:
    with suppress(InputError):  # a full disk holds up no run
        write_bytes(folder / BEGAN, repr(time.time()).encode())


def read_resumption(folder: Path, settings: PlantSettings, design: Design) -> Resumption | None:
    """Where the run goes on, or None if no step is on record, so that it can begin as usual."""
    if not can_resume(settings):
        raise InputError(
            "--resume is for a device, or a plug-in in real time, that is not divided among stations. A simulated "
            "plant ends with its node. Collect the run, and run `safetrack prepare` again."
        )
    record = folder / RECORD
    rows = parse_rows(read_bytes(record) if record.exists() else b"", plant_row(*design.sizes))
    # A power cut can leave rows of zeros at the end of a file, and the row of a failed sensor has no time.
    if not len(timed := rows[rows["time"] > 0]):
        return None
    last = rows[np.argmax(rows["k"])]
    if last["k"] >= settings.steps - 1:
        raise InputError(f"{record} holds the run's last step, so there is nothing to resume.")
    try:
        began = float(read_bytes(folder / BEGAN))
    except ValueError:
        raise InputError(f"{folder / BEGAN} is damaged, so it is not known at which step to go on.") from None
    last_time = timed[-1]["time"] + (last["k"] - timed[-1]["k"]) * settings.network.period
    return Resumption(began, int(last["k"]), float(last_time), last["u"].tolist())
