"""What a scenario may still lack before the nodes can play it."""

from typing import TypeVar

from msgspec.structs import replace

from safetrack.preparing.wiring import shares_of
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.design import Design
from safetrack_common.sets.stations import AnyDesign

D = TypeVar("D", bound=AnyDesign)


def made_ready(scenario: Scenario, design: D) -> tuple[Scenario, D]:
    """With each detector's threshold."""
    found = {
        name: _threshold(*each) for name, each in shares_of(scenario, design).items() if _lacks_one(each[0])
    }
    if not found:
        return scenario, design
    defence = replace(
        scenario.defence, threshold=found.get("", scenario.defence.threshold), false_alarm_rate=None
    )
    stations = scenario.station and [
        replace(
            each,
            defence={k: v for k, v in each.defence.items() if k != "false_alarm_rate"}
            | {"threshold": found[each.name]},
        )
        if each.name in found
        else each
        for each in scenario.station
    ]
    return replace(scenario, defence=defence, station=stations), design


def _lacks_one(scenario: Scenario) -> bool:
    defence = scenario.defence
    return defence.detector != "set" and defence.threshold is None


def _threshold(scenario: Scenario, design: Design) -> float:
    from safetrack.preparing.detectors.calibration import threshold_for  # slow to import

    return threshold_for(scenario, design)
