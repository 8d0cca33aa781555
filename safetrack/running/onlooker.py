"""The plant's step beside somebody else's controller: it says what the defence would have made of each step."""

from dataclasses import dataclass, replace

import numpy as np

from plant_node.bound_monitor import BoundMonitor
from plant_node.filters.interface import NoFilter
from plant_node.filters.verifier import SafetyVerifier
from plant_node.sensing.instruments import Instruments, Sample
from plant_node.step import Step
from safetrack.logs.samples import Stretch
from safetrack.running.replay import best_start
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector

# Steps for which a break may be the fault of the guess of the hidden states. An estimator forgets that well before.
_START_SHOWS = 200


@dataclass(frozen=True)
class Finding:
    """What the defence makes of one step. None is for what cannot be judged."""

    broke_the_bound: bool | None = None
    misfit: float | None = None  # the reading's distance from its prediction, in noise bounds
    refused: bool | None = None  # whether the verifier would have refused the input


class Onlooker(Instruments):
    """Judges one unbroken stretch of steps. It acts as the instruments of the plant's step, and writes nothing.

    A running process is seldom at rest, so its hidden states are not known at first. An early break therefore counts
    only if the start that fits the steps so far best has one too. `safetrack validate` treats a log alike.
    """

    def __init__(self, design: Design, agreement: int) -> None:
        self._design, self._agreement, self._verifier = design, agreement, SafetyVerifier(design)
        self._step = self._new_step()
        self._since_the_start: list[tuple[Sample, list[float]]] = []
        self._start_in_doubt = design.sensors is not None

    def judge(self, sample: Sample, applied: list[float]) -> Finding:
        """Takes a good reading, and the input that acted from it on."""
        design, monitor = self._design, self._step.monitor
        first = monitor.prediction is None
        misfit = None if first else monitor.estimator.misfit(design.scale(sample.values))
        self.sample = replace(sample, applied=applied) if first else sample
        self._step.sense()
        judged = not first
        if self._start_in_doubt:
            self._since_the_start.append((sample, applied))
            if judged and self._step.broke_the_bound:
                judged = not self._another_start_fits()
                self._start_in_doubt = not judged
            self._start_in_doubt &= len(self._since_the_start) < _START_SHOWS
        refused = self._verifier.accepts(self._step.monitor.state, applied) is None
        self._step.follow(applied)
        if judged:
            return Finding(self._step.broke_the_bound, misfit, refused)
        return Finding(refused=refused if design.sensors is None else None)

    def read(self, monitor: BoundMonitor) -> Sample:
        return self.sample

    def _new_step(self, start: Vector | None = None) -> Step:
        step = Step(self._design, self, NoFilter(self._design), self._agreement)
        step.monitor.estimator.state = start
        return step

    def _another_start_fits(self) -> bool:
        """Whether another start of the hidden states explains the readings. If so, the estimator goes on from it."""
        rows = [*self._since_the_start, self._since_the_start[-1]]  # a stretch's last row is not fitted
        outputs = np.array([sample.values for sample, _ in rows])
        driving = np.array([applied + sample.disturbances for sample, applied in rows])
        step = self._new_step(best_start(self._design, Stretch(outputs, driving), plausible=True))
        for number, (sample, applied) in enumerate(self._since_the_start, 1):
            self.sample = sample
            step.sense()
            if step.broke_the_bound:
                return False
            if number < len(self._since_the_start):
                step.follow(applied)
        self._step = step
        return True
