"""The table `defence`."""

from safetrack_common.errors import InputError
from safetrack_common.scenario.checks.shapes import (
    check_length,
    measured_word,
)
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.tables.defence import DefenceTable
from safetrack_common.tolerances import MAX_EQUILIBRIA


def check_defence(scenario: Scenario) -> None:
    defence = scenario.defence
    check_length("defence.weights", defence.weights, scenario.n, measured_word(scenario))
    if defence.tracker not in ("lqr", "mpc") and ":" not in defence.tracker:
        raise InputError(f'defence.tracker = "{defence.tracker}" must be "lqr", "mpc" or "file.py:Class".')
    if defence.preview and defence.fallback != "setpoint":
        raise InputError(
            'defence.preview tells the plant set-points, so it needs defence.fallback = "setpoint".'
        )
    if defence.estimator == "kalman" and not scenario.by_outputs:
        raise InputError(
            'defence.estimator = "kalman" needs limits.y. With limits.x the measurement is the state itself.'
        )
    _check_detector(defence)
    _check_filter(defence)
    check_length("defence.watermark", defence.watermark, scenario.m, "input")
    if isinstance(defence.equilibria, int):
        return
    if not 1 <= len(defence.equilibria) <= MAX_EQUILIBRIA:
        raise InputError(f"defence.equilibria lists {len(defence.equilibria)}; give 1 to {MAX_EQUILIBRIA}.")
    for index, state in enumerate(defence.equilibria):
        check_length(f"defence.equilibria[{index}]", state, scenario.n, measured_word(scenario))


def _check_filter(defence: DefenceTable) -> None:
    if defence.filter not in ("verifier", "barrier", "predictive") and ":" not in defence.filter:
        raise InputError(
            f'defence.filter = "{defence.filter}" must be "verifier", "barrier", "predictive" or "file.py:Class".'
        )
    if defence.filter == "verifier" and defence.filter_options:
        raise InputError(
            'defence.filter_options has no meaning for "verifier". Choose another defence.filter.'
        )


def _check_detector(defence: DefenceTable) -> None:
    if defence.detector not in ("set", "chi2", "cusum") and ":" not in defence.detector:
        raise InputError(
            f'defence.detector = "{defence.detector}" must be "set", "chi2", "cusum" or "file.py:Class".'
        )
    tuned = (
        defence.threshold is not None,
        defence.false_alarm_rate is not None,
        bool(defence.detector_options),
    )
    if defence.detector == "set" and any(tuned):
        key = ("threshold", "false_alarm_rate", "detector_options")[tuned.index(True)]
        raise InputError(
            f'defence.{key} has no meaning for the "set" detector. Choose another defence.detector.'
        )
    if tuned[0] and tuned[1]:
        raise InputError(
            "defence.false_alarm_rate sets the threshold, so it cannot go with defence.threshold."
        )
