"""What a scenario and its design may still lack before the nodes can play them."""

from msgspec.structs import replace

from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.design import Design


def made_ready(scenario: Scenario, design: Design) -> tuple[Scenario, Design]:
    """With the detector's threshold."""
    defence = scenario.defence
    if defence.detector != "set" and defence.threshold is None and defence.mode != "none":
        from safetrack.preparing.detectors.calibration import threshold_for  # slow to import

        defence = replace(defence, threshold=threshold_for(scenario, design), false_alarm_rate=None)
    return replace(scenario, defence=defence), design
