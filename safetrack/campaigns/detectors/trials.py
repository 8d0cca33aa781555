"""Detectors on the same runs. docs/how-to/detectors.md gives the method.

Up to its first alarm a detector changes nothing, so each run is played once with no alarm, and all score its residuals.
"""

import dataclasses
from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from attacker_proxy.attacks.detector_aware import largest_unseen
from safetrack.campaigns.plan import Job, Plan, digest
from safetrack.campaigns.work import Play, Player, Result, Setting, _failed
from safetrack.preparing.detectors.calibration import trained_scorer
from safetrack.results.alarm_causes import detector_alarms, voided
from safetrack.results.run import Run, completed, play_in_process
from safetrack_common.errors import InputError
from safetrack_common.node.detectors import DetectorContext
from safetrack_common.node.scorer import Step
from safetrack_common.randomness import Stream, generator
from safetrack_common.scenario.paths import with_paths
from safetrack_common.scenario.schema import Attack, Scenario
from safetrack_common.scenario.tables.defence import DefenceTable
from safetrack_common.sets.polytopes import Vector

_SIZES, _HALVINGS = (1e-3, 1e3), 12  # in noise bounds, among which the largest unseen residual is sought
_NEVER = 1e100  # a threshold that no score reaches
# Those that the first stored comparisons digested. A detector has no other.
_DIGESTED = (
    "mode", "model", "equilibria", "tau", "alpha", "beta", "strict_index", "grace", "weights", "tracker", "options",
    "fallback", "preview", "detector", "detector_options", "threshold", "false_alarm_rate",
)  # fmt: skip


@dataclass(frozen=True)
class CalibratedDetector:
    """A detector with its threshold. The set has neither a rate nor a threshold."""

    label: str
    rate: float | None
    defence: DefenceTable
    failure: str | None = None  # why it has no threshold, and so takes no part


@dataclass(frozen=True)
class ComparisonPlan(Plan):
    """Each row is one attack. The first of a seed also has the run with none, and the attacks that know a detector.

    Without a family to draw from, the attacks are the scenario's own, one at a time.
    """

    detectors: list[CalibratedDetector] = field(default_factory=list)
    window: int = 1

    @property
    def identity(self) -> str:
        tables = [msgspec.to_builtins(each.defence) for each in self.detectors]
        detectors = [
            {"label": each.label, "rate": each.rate, "defence": {key: table[key] for key in _DIGESTED}}
            for each, table in zip(self.detectors, tables, strict=True)
        ]
        return digest(super().identity, detectors, self.window)

    @property
    def player(self) -> Player:
        return partial(_comparing, self.detectors, self.window, self.family is not None)

    def job(self, row: int) -> Job:
        job = super().job(row)
        if self.family is not None:
            return job
        return dataclasses.replace(
            job, scenario=replace(job.scenario, attack=[job.scenario.attack[job.draw]])
        )


class Listener:
    """A detector that only keeps what it is shown. Its score is the place of each step among them."""

    def __init__(self, context: DetectorContext, heard: list[Step]) -> None:
        self._heard = heard

    def score(self, residual: Vector, measurement: Vector, input: Vector) -> float:
        self._heard.append((residual, measurement, input))
        return len(self._heard) - 1


class _Trial:
    """One attack, or none, as each detector meets it."""

    def __init__(self, setting: Setting, attacks: list[Attack], steps: int) -> None:
        # All must meet the same attack, so it cannot adapt to any one of them.
        attacks = [replace(each, against="set") if each.kind == "stealthy" else each for each in attacks]
        self._scenario, self._design = (
            replace(setting.scenario, attack=attacks, steps=steps),
            setting.only_design,
        )
        self.heard: list[Step] = []
        options = {"heard": self.heard}
        self.run = self._played(detector=f"{__name__}:Listener", detector_options=options, threshold=_NEVER)

    def alarms(self, ready: "_OnAWorker") -> list[int]:
        """The steps at which it would fire. A message that an attack lost or voided fires them all."""
        faulty = self._scenario.network.faulty  # whose losses are no detector's doing
        if ready.is_the_set:
            own = self._played().trace
            fired = detector_alarms(own, self._scenario) if faulty else np.diff(own.alarm, prepend=0) == 1
            return list(np.flatnonzero(fired).tolist())
        trace = self.run.trace.bare()
        void = voided(trace, self._scenario) if faulty else trace.alarm == 1
        fired = np.zeros(len(trace), bool)
        scored = ~np.isnan(trace.score) & ~void
        fired[scored] = ready.firings([self.heard[int(place)] for place in trace.score[scored]])
        return list(np.flatnonzero(void | fired).tolist())

    def harm(self, calm: "_Trial", end: int | None) -> float:
        """How far the plant strays from its course with no attack before this step, in half-ranges."""
        true = self.run.trace.x[:end]
        return float(
            (np.abs(true - calm.run.trace.x[: len(true)]) / self._design.measured.radius).max(initial=0)
        )

    def _played(self, **keys: Any) -> Run:
        scenario = replace(self._scenario, defence=replace(self._scenario.defence, **keys))
        return completed(play_in_process(scenario, self._design))


class _OnAWorker:
    """A detector on a worker. Once it has failed it never fires, and `failure` says why its figures are void."""

    def __init__(self, detector: CalibratedDetector, setting: Setting) -> None:
        defence = with_paths(replace(setting.scenario, defence=detector.defence), setting.place).defence
        self.is_the_set, self.failure = defence.detector == "set", detector.failure
        self._threshold = inf if defence.threshold is None else defence.threshold
        if not (self.is_the_set or self.failure):
            try:
                self._trained = trained_scorer(setting.scenario, setting.only_design, defence)
            except InputError as error:
                self.failure = _failed(error)["failure"]

    def firings(self, steps: list[Step], until_the_first: bool = False) -> list[bool]:
        """Whether a fresh detector fires at each of these steps."""
        fired = [False] * len(steps)
        if self.failure:
            return fired
        scorer = self._trained.for_a_run(self._threshold)
        for place, step in enumerate(steps):
            fired[place] = scorer.fires(*step)
            if scorer.failed:  # in a run the set would stand in, and spoil the comparison
                self.failure = _failed(InputError(f"defence.detector failed: {scorer.problem}"))["failure"]
            if scorer.failed or (until_the_first and fired[place]):
                break
        return fired


def _comparing(detectors: list[CalibratedDetector], window: int, drawn: bool, setting: Setting) -> Play:
    scenario = setting.scenario
    ready = [_OnAWorker(each, setting) for each in detectors]
    calm = _Trial(setting, [], scenario.steps)
    false_alarms = [calm.alarms(each) for each in ready]

    def one(draw: int, attacks: list[Attack], result: Result) -> None:
        start = attacks[0].start
        trial = _Trial(setting, attacks, min(start + window, scenario.steps) if drawn else scenario.steps)
        if not drawn and trial.run.tampering:  # a script, or a condition, chooses when to begin
            start = trial.run.tampering[0].step
        within = range(start, start + window)
        firsts = [next((step for step in trial.alarms(each) if step in within), None) for each in ready]
        result |= {
            "touched": bool(trial.run.tampering),
            "start": start,
            "delays": [None if step is None else step - start for step in firsts],
            "harms": [trial.harm(calm, within.stop if step is None else step) for step in firsts],
            "by_chance": [any(step in within for step in own) for own in false_alarms],
        }
        trials = [trial, calm]
        if not draw:
            trials += [
                _Trial(setting, [_detector_aware(setting, each, calm)], scenario.steps) for each in ready
            ]
            result["false_alarms"], result["calm_steps"] = list(map(len, false_alarms)), scenario.steps - 1
            result["tailored"] = [
                own.harm(calm, next(iter(own.alarms(each)), None))
                for own, each in zip(trials[2:], ready, strict=True)
            ]
        result["detector_failures"] = [each.failure for each in ready]
        result["status"] = "safe" if all(each.run.safe for each in trials) else "violated"

    return one


def _detector_aware(setting: Setting, ready: _OnAWorker, calm: _Trial) -> Attack:
    """An attack that knows the detector, and shows the largest steady residual that never fires it, in the seed's
    direction.
    """
    scenario, design = setting.scenario, setting.only_design
    direction = generator(scenario.seed, Stream.SEARCH).uniform(-2, 2, scenario.n).clip(-1, 1)
    residual = DetectorContext._of(design).bound * direction / np.abs(direction).max()

    def fires(size: float) -> bool:
        shown = size * residual
        steps = [(shown, seen - own + shown, applied) for own, seen, applied in calm.heard]
        return any(ready.firings(steps + steps[-1:], until_the_first=True))

    size = 0.999 if ready.is_the_set or ready.failure else largest_unseen(fires, *_SIZES, _HALVINGS)
    (A, B, c), n = design.nominal(), scenario.n  # slow actuators add states that the plant does not have
    model = {} if scenario.by_outputs else {"A": A[:n, :n], "B": B[:n], "c": c[:n]}
    keys: dict[str, Any] = {name: each.tolist() for name, each in model.items()}
    return Attack(kind="stealthy", value=((size or _SIZES[0]) * residual).tolist(), exact=True, **keys)


def without_a_detector(scenario: Scenario) -> Scenario:
    """The scenario that all share."""
    defence = replace(
        scenario.defence, detector="set", detector_options={}, threshold=None, false_alarm_rate=None
    )
    return replace(scenario, defence=defence)
