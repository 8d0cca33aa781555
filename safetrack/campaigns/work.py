"""What a worker does. All that it needs comes with the task, so no disk is shared."""

import re
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from safetrack.campaigns.starts import draw_start, keeps_its_start
from safetrack.preparing.data import design_problem
from safetrack.preparing.designs import fresh_design
from safetrack.preparing.readiness import made_ready
from safetrack.preparing.station_designs import design_scenario
from safetrack.results import audit
from safetrack.results.run import AnyRun, completed, play_in_process
from safetrack.scenarios.setup import Files, write_files
from safetrack_common.errors import InputError, SafetrackError
from safetrack_common.node import objects
from safetrack_common.randomness import Stream, generator
from safetrack_common.scenario.paths import with_paths
from safetrack_common.scenario.schema import Attack, Scenario
from safetrack_common.sets.design import Design
from safetrack_common.sets.stations import AnyDesign, parse_any_design

Result = dict[str, Any]

FROM_SUMMARY = (
    "tracking_error", "paper_error", "closest_to_limit", "state_violations", "input_violations",
    "alarm_steps", "emergency_steps", "handovers", "left_model_steps",
)  # fmt: skip
BREACHES = ("false_alarms", "late_recoveries", "escapes", "lost_set_points")
# In the order of the tables' columns, to which each release only adds.
MEASURES = (
    *FROM_SUMMARY, *BREACHES[:3], "detection_delay", "undetected", "local_steps", "lost_set_points", "filtered_steps",
    "filter_failures",
)  # fmt: skip
FORGER = Path(__file__).parent / "scripts" / "forger.py"
_PREFIX = "safetrack-"

Place = Callable[[str], str]  # where a file that came with the task is


@dataclass(frozen=True)
class Batch:
    """Runs that differ only in their draw. Scenario and attacks are JSON."""

    scenario: bytes
    draws: list[tuple[int, bytes]]


@dataclass(frozen=True)
class Setting:
    """What the runs of a batch share."""

    scenario: Scenario  # with no attack
    design: AnyDesign
    place: Place
    key: tuple[bytes, ...]  # equal where the scenario and the content of its files are

    @property
    def only_design(self) -> Design:
        """The one design, for a player whose command refuses stations."""
        assert isinstance(self.design, Design)
        return self.design


Play = Callable[[int, list[Attack], Result], None]  # plays one draw, and fills in its result
Player = Callable[[Setting], Play]

_ready: dict[tuple[bytes, ...], Scenario] = {}  # the latest setting's scenario, with its thresholds


@contextmanager
def _unpacked(files: Files) -> Iterator[Place]:
    with tempfile.TemporaryDirectory(prefix=_PREFIX) as folder:
        write_files(Path(folder), files)
        try:
            yield lambda name: str(FORGER if name == FORGER.name else Path(folder, name))
        finally:  # loading a user's file adds its folder
            sys.path[:] = [each for each in sys.path if not str(each).startswith(folder)]


def with_objects(task: Callable[..., Any], parcel: bytes, *arguments: Any) -> Any:
    """The task, once this worker knows the user's functions and objects that it may name."""
    objects.learn(parcel)
    return task(*arguments)


def packed(design: AnyDesign) -> bytes:
    return zlib.compress(design.to_bytes(), 1)


def make_design(scenario: bytes, files: Files) -> bytes | str:
    """The design's file, compressed, or why there is none."""
    try:
        with _unpacked(files) as place:
            own = with_paths(msgspec.json.decode(scenario, type=Scenario), place)
            if own.station:
                return packed(design_scenario(own, side_by_side=False)[0])
            return packed(fresh_design(design_problem(own)))
    except Exception as error:
        return str(_failed(error)["failure"])


@lru_cache(maxsize=4)
def _opened(design: bytes) -> AnyDesign:
    return parse_any_design(zlib.decompress(design), "the campaign's design")


def play(player: Player, batch: Batch, files: Files, design: bytes | str) -> list[Result]:
    """Each run's figures, or why there are none."""
    try:
        if isinstance(design, str):
            raise InputError(design)
        opened = _opened(design)
        with _unpacked(files) as place:
            scenario = msgspec.json.decode(batch.scenario, type=Scenario)
            one = player(
                Setting(with_paths(scenario, place), opened, place, (batch.scenario, *files.values()))
            )
            return [_outcome(one, draw, attacks, place) for draw, attacks in batch.draws]
    except Exception as error:
        return [_failed(error) for _ in batch.draws]


def _outcome(one: Play, draw: int, attacks: bytes, place: Place) -> Result:
    result: Result = {}
    try:
        tables = msgspec.json.decode(attacks, type=list[Attack])
        one(draw, [replace(each, file=each.file and place(each.file)) for each in tables], result)
    except Exception as error:
        result |= _failed(error)
    return result


def _failed(error: Exception) -> Result:
    """The message must not depend on the worker."""
    cause = str(error) if isinstance(error, SafetrackError) else f"{type(error).__name__}: {error}"
    folder = re.escape(str(Path(tempfile.gettempdir(), _PREFIX)))
    return {"status": "failed", "failure": re.sub(rf"{folder}\w+[/\\]inputs[/\\]", "", cause)}


def measuring(hostile: bool, setting: Setting, keeps_the_run: bool = False) -> Play:
    """The player of an ordinary campaign. Only within one process can a result hold the run itself."""
    key = *setting.key, setting.design.digest.encode()
    if key not in _ready:  # a threshold costs many runs
        _ready.clear()
        _ready[key] = made_ready(setting.scenario, setting.design)[0]
    ready, design = _with_thresholds_of(_ready[key], setting.scenario), setting.design

    def one(draw: int, attacks: list[Attack], result: Result) -> None:
        plant = ready.plant
        if hostile and not keeps_its_start(ready):
            result["x0"] = draw_start(ready, design, generator(ready.seed, Stream.DRAWN_START, draw))
            plant = replace(plant, x0=result["x0"])
        run = completed(play_in_process(replace(ready, plant=plant, attack=attacks), design))
        result |= {"status": "safe" if run.safe else "violated"} | _measures(run)
        if keeps_the_run:
            result["run"] = run

    return one


def _with_thresholds_of(ready: Scenario, scenario: Scenario) -> Scenario:
    """The scenario with only the thresholds of `ready`, whose paths lead to where an earlier task had its files."""
    defence = replace(scenario.defence, threshold=ready.defence.threshold)
    if not (scenario.station and ready.station):
        return replace(scenario, defence=defence)
    stations = [
        replace(own, defence=own.defence | {"threshold": done.defence["threshold"]})
        if "threshold" in done.defence
        else own
        for own, done in zip(scenario.station, ready.station, strict=True)
    ]
    return replace(scenario, defence=defence, station=stations)


def _measures(run: AnyRun) -> Result:
    """Each station is audited alone, so an alarm that an attack on another link causes is a false one."""
    delays = [attack["detection_delay"] for attack in run.summary["attacks"] if attack["messages"]]
    stations = run.stations.values()
    return {name: run.summary[name] for name in MEASURES if name in run.summary} | {
        "false_alarms": sum(map(audit.false_alarms, stations)),
        "late_recoveries": sum(map(audit.late_recoveries, stations)),
        "escapes": sum(map(audit.escapes, stations)),
        "lost_set_points": sum(map(audit.lost_set_points, stations)),
        "detection_delay": max((delay for delay in delays if delay is not None), default=None),
        "undetected": delays.count(None),
    }
