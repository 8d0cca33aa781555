"""A detector's threshold for a false-alarm rate, from runs with no attack."""

from bisect import bisect_left
from math import ceil, inf, nan

import numpy as np

from safetrack.preparing.detectors.attack_free import AttackFreeRun, calibration_runs, steps_of, training_for
from safetrack_common.errors import InputError
from safetrack_common.node.detectors import DetectorContext
from safetrack_common.node.scorer import Scorer
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.tables.defence import DefenceTable
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector

DEFAULT_RATE = 0.01
_ALARMS, _FEWEST_ALARMS = 100, 5  # to expect among the residuals; with 100 the rate is good to about a tenth
_MOST_STEPS = 200_000  # they take about twenty seconds


def trained_scorer(scenario: Scenario, design: Design, defence: DefenceTable) -> Scorer:
    """The detector of `defence`, as it is at the start of a run of this scenario."""
    scorer = Scorer(DetectorContext._of(design), defence, quiet=True)
    scorer.train(training_for(scenario, design) if scorer.learns else None)
    return scorer


def threshold_for(scenario: Scenario, design: Design) -> float:
    """The lowest at which no more than `defence.false_alarm_rate` of the scored calm steps are above it."""
    rate = scenario.defence.false_alarm_rate or DEFAULT_RATE
    scorer = trained_scorer(scenario, design, scenario.defence)
    runs = calibration_runs(scenario, design, min(ceil(_ALARMS / rate), _MOST_STEPS), scorer.learns)
    steps = sum(len(residuals) for residuals, _, _ in runs)
    if int(rate * steps) < _FEWEST_ALARMS:
        raise InputError(
            f"defence.false_alarm_rate = {rate:g} needs a log of {ceil(_FEWEST_ALARMS / rate):,} steps"
            f"{' beyond those that the detector learns from' * scorer.learns}, and this one "
            f"has {steps:,}. Log for longer, allow a higher rate, or give defence.threshold."
        )
    scores = _scores(scorer, runs, inf)
    ranked = np.sort(scores[~np.isnan(scores)])
    if (allowed := int(rate * len(ranked))) < _FEWEST_ALARMS:
        raise InputError(
            f"defence.detector returned None at {steps - len(ranked):,} of {steps:,} steps with no attack, which "
            "leaves too few scores to find a threshold. It must warm up well within a run."
        )
    if scorer.resets:  # then the scores depend on the threshold, and only fall with it
        tried = np.unique(np.quantile(ranked[: len(ranked) - allowed], np.linspace(0, 1, 1024)))
        found = bisect_left(
            tried, True, key=lambda each: (_scores(scorer, runs, each) > each).sum() <= allowed
        )
        threshold = float(tried[min(found, len(tried) - 1)])
    else:
        threshold = float(ranked[-allowed - 1])
    return float(np.clip(threshold, -1e100, 1e100))


def _scores(trained: Scorer, runs: list[AttackFreeRun], threshold: float) -> Vector:
    """NaN where the detector warms up."""
    scores = []
    for run in runs:
        scorer = trained.for_a_run(threshold)
        scores += [scorer.score(*step) for step in steps_of(run)]
        if scorer.problem:
            raise InputError(f"defence.detector failed while its threshold was being found: {scorer.problem}")
    return np.array([nan if each is None else each for each in scores])
