"""What a scenario and its design may still lack before the nodes can play them."""

from msgspec.structs import replace

from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.design import Design, parse_design


def made_ready(scenario: Scenario, design: Design) -> tuple[Scenario, Design]:
    """With the detector's threshold, and with what a design of format version 1 lacks for set-points."""
    defence = scenario.defence
    # Both imports are slow, and seldom needed.
    if defence.fallback == "setpoint" and design.reach is None:
        from safetrack.synthesis.assembly import with_reach

        design = parse_design(with_reach(design).to_bytes(), "the design")
    if defence.detector != "set" and defence.threshold is None and defence.mode != "none":
        from safetrack.preparing.detectors.calibration import threshold_for

        defence = replace(defence, threshold=threshold_for(scenario, design), false_alarm_rate=None)
    return replace(scenario, defence=defence), design
