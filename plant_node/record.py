"""What the plant's side tells of each step: a row of its record, and a line of its log where something changes."""

import logging

from plant_node.authority import Steers
from plant_node.filters.interface import Choice
from plant_node.mailbox import Mailbox
from plant_node.sensing.instruments import Sample
from plant_node.step import Step
from safetrack_common.network.wire import PlantMode
from safetrack_common.node.records import FILTER_FAILED, NOTHING, RESUMED, Reading, Sink, packer, plant_row
from safetrack_common.sets.design import Design

log = logging.getLogger("safetrack")

_MODES = {
    PlantMode.NETWORK: "the network's input is applied again",
    PlantMode.HOLD: "no valid input arrived; repeating the last one",
    PlantMode.EMERGENCY: "the emergency controller takes over",
    PlantMode.LOCAL: "steering to the set-point from the plant's side",
    PlantMode.FILTERED: "the safety filter applies an input of its own",
}
_READINGS = {
    Reading.GOOD: "the reading is good again",
    Reading.STILL: "a reading stands still while it should move; the plant's side steers, to test its sensor",
    Reading.LOST: "the reading was lost; the prediction stands in for it",
    Reading.DOUBTED: "the plant cannot have reached this reading; the prediction stands in for it",
    Reading.INVALID: "a reading is outside its sensor's range; the prediction stands in for it",
}


class PlantRecord:
    def __init__(self, design: Design, sink: Sink, resumed: bool = False) -> None:
        self._just_resumed = resumed
        self._write, self._pack = sink.write, packer(plant_row(*design.sizes))
        self._no_setpoint = [NOTHING] * len(design.measured)
        self._mode, self._quality = PlantMode.NETWORK, Reading.GOOD

    def note(
        self, k: int, step: Step, choice: Choice, mailbox: Mailbox, setpoint: list[float] | None, began: float
    ) -> None:
        sample, mode = step.sample, choice.mode + FILTER_FAILED if choice.failed else choice.mode
        if self._just_resumed:
            mode, self._just_resumed = mode + RESUMED, False
        region = NOTHING if choice.region is None else choice.region
        level = NOTHING if choice.level is None else choice.level
        row = self._pack(
            k, mode, mailbox.delivery, region, level, step.broke_the_bound, began, sample.quality, step.input_lost,
            *sample.values.tolist(), *mailbox.arrived, *step.applied, *(setpoint or self._no_setpoint),
            *sample.disturbances,
        )  # fmt: skip
        self._write(row)
        if step.broke_the_bound or sample.quality is not self._quality or choice.mode is not self._mode:
            self._tell(k, step, choice)

    def note_failure(self, k: int, sample: Sample, rest: list[float], setpoint: list[float] | None) -> None:
        """The last row of a run whose sensor has failed: its reading, and the rest input."""
        row = self._pack(
            k, PlantMode.EMERGENCY, NOTHING, NOTHING, NOTHING, False, NOTHING, Reading.FAILED, False,
            *sample.values.tolist(), *[NOTHING] * len(rest), *rest, *(setpoint or self._no_setpoint),
            *sample.disturbances,
        )  # fmt: skip
        self._write(row)

    def _tell(self, k: int, step: Step, choice: Choice) -> None:
        if step.sample.quality is not self._quality:
            log.info("step %d: %s", k, _READINGS[step.sample.quality])
        if step.broke_the_bound:
            log.info("step %d: the plant broke the noise bound; the guarantees do not cover this step", k)
        if choice.mode is not self._mode:
            detail = "" if choice.region is None else f" (region {choice.region}, level {choice.level})"
            if choice.mode is PlantMode.EMERGENCY and step.authority.steers is Steers.RETREAT:
                detail = ", and steers away from the limits until plant and design agree"
            elif step.authority.steers is Steers.HOLD:
                detail = ", and holds the plant where it was found until plant and design agree"
            log.info("step %d: %s%s", k, _MODES[choice.mode], detail)
        self._mode, self._quality = choice.mode, step.sample.quality
