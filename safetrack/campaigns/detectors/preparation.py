"""From the detectors that a user names to the plan of a comparison, for the command and for Python alike."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from safetrack.campaigns.detectors.trials import CalibratedDetector, ComparisonPlan, without_a_detector
from safetrack.campaigns.plan import Variant
from safetrack.preparing.detectors.calibration import threshold_for
from safetrack.running.simulation.true_plant import data_seed
from safetrack.scenarios.draws import Family
from safetrack.scenarios.setup import Files, gather_files
from safetrack.scenarios.values import plain
from safetrack_common.errors import InputError
from safetrack_common.scenario.checks.whole import check_numbers, check_scenario
from safetrack_common.scenario.paths import with_paths
from safetrack_common.scenario.reading import parse_override
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.tables.defence import DefenceTable
from safetrack_common.sets.design import Design

RATES, KINDS = (0.002, 0.01, 0.05), ("bias", "ramp", "noise")
_BUILT_IN = ("set", "chi2", "cusum")


def shared_keys(scenario: Scenario) -> dict[str, Any]:
    """A key would refuse every forgery before a detector saw it. With one design, one threshold serves all seeds."""
    return {"network.auth": False, "defence.mode": "full", "data.seed": data_seed(scenario), "attack": []}


def default_sizes(design: Design) -> tuple[float, float]:
    """The sizes of the drawn attacks, in half-ranges: from a thirtieth of the noise bound to three times it."""
    bounds = np.ptp(design.facts.noise, axis=1) / 2 / design.measured.radius + 1e-9
    return float(f"{bounds.min() / 30:.2g}"), float(f"{3 * bounds.max():.2g}")


def by_label(scenario: Scenario, detectors: Sequence[Any] | Mapping[str, Any]) -> dict[str, Scenario]:
    """The scenario with each detector. With none given, those are the built-in ones and the scenario's own."""
    own, chosen = scenario.defence, dict[str, tuple[str, Any]]()
    given = detectors.items() if isinstance(detectors, Mapping) else [(None, each) for each in detectors]
    for label, each in given or [(None, each) for each in _BUILT_IN]:
        if isinstance(each, str):
            chosen[label or each] = _parsed(each, own)
            continue
        if not isinstance(name := plain(each, "defence.detector"), str):
            raise InputError(f"{each!r} is no detector. Give a name, a function, a class or an object.")
        label = label or name.rpartition(":")[2]
        chosen[f"{label} {len(chosen) + 1}" if label in chosen else label] = name, {}
    if not detectors and own.detector not in _BUILT_IN:
        chosen[Path(own.detector).name] = own.detector, own.detector_options
    shared, named = without_a_detector(scenario), {}
    for label, (name, keys) in chosen.items():
        named[label] = replace(shared, defence=replace(shared.defence, detector=name, detector_options=keys))
        check_scenario(named[label])
    return named


def _parsed(text: str, own: DefenceTable) -> tuple[str, Any]:
    """The name and the options of `cusum{drift=1}`."""
    name, brace, rest = text.partition("{")
    file, _, attribute = name.rpartition(":")
    name = f"{Path(file).absolute()}:{attribute}" if file.endswith(".py") else name
    if not brace:
        return name, own.detector_options if name == own.detector else {}
    if not isinstance(keys := parse_override(f"a={brace}{rest}")[1], dict):
        raise InputError(f'detector {text}: write its options as in "cusum{{drift=1}}".')
    check_numbers(keys, f"detector {name}")
    return name, keys


def calibrated(
    named: dict[str, Scenario], rates: Sequence[float], design: Design, progress: Callable[[int], None]
) -> tuple[list[CalibratedDetector], Files]:
    """Each detector's files get a folder of their own, since two may have the same name."""
    detectors, files = list[CalibratedDetector](), Files()
    for index, (label, scenario) in enumerate(named.items()):
        progress(index)
        own = scenario.defence
        bare = DefenceTable(detector=own.detector, detector_options=own.detector_options)
        portable, found = gather_files(replace(scenario, defence=bare))
        files |= {f"{index}/{name}": content for name, content in found.items() if name.endswith(".py")}
        moved = with_paths(portable, f"{index}/{{}}".format).defence
        if own.detector == "set":
            detectors.append(CalibratedDetector(label, None, moved))
            continue
        for rate in rates:
            try:
                threshold = threshold_for(
                    replace(scenario, defence=replace(own, false_alarm_rate=rate)), design
                )
            except InputError as error:
                detectors.append(CalibratedDetector(label, rate, moved, str(error)))
            else:
                detectors.append(CalibratedDetector(label, rate, replace(moved, threshold=threshold)))
    progress(len(named))
    if all(each.failure for each in detectors):
        raise InputError(str(detectors[0].failure))
    return detectors, files


def plan_of(
    variant: Variant,
    calibrated: tuple[list[CalibratedDetector], Files],
    seeds: int,
    drawn: Family | None,
    draws: int,
    window: int,
) -> ComparisonPlan:
    detectors, files = calibrated
    variant = dataclasses.replace(
        variant, scenario=without_a_detector(variant.scenario), files=variant.files | files
    )
    drawn = drawn and replace(drawn, most=1, endless=True)
    return ComparisonPlan([variant], seeds, drawn, draws, detectors=detectors, window=window)
