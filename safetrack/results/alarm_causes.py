"""Tells a network's own faults from attacks, and so the alarms that a detector earned from those of a lost message."""

import numpy as np
from numpy.typing import NDArray

from attacker_proxy.network_faults import delays_of
from safetrack.results.trace import Trace
from safetrack.scenarios.draws import CHANNELS
from safetrack_common.node.records import Delivery
from safetrack_common.scenario.schema import Scenario

Steps = NDArray[np.bool_]


def network_faults(trace: Trace, scenario: Scenario) -> tuple[Steps, Steps]:
    """Where the network itself lost or delayed the measurement, and where the input."""
    network, steps = scenario.network, len(trace)
    if not network.faulty:
        return np.zeros(steps, bool), np.zeros(steps, bool)
    measurements, inputs = (delays_of(network, scenario.seed, channel, steps) != 0 for channel in CHANNELS)
    return measurements, inputs


def voided(trace: Trace, scenario: Scenario) -> Steps:
    """Where an attack, and not the network, left no valid measurement. That fires every detector."""
    trace = trace.bare()
    invalid = (trace.measurement_delivery > Delivery.VALID) & (trace.measurement_attacked == 1)
    return np.asarray(invalid & ~network_faults(trace, scenario)[0])


def refusals(trace: Trace, scenario: Scenario) -> Steps:
    """Where the plant ceased to apply the network's input, and no fault explains it."""
    attacked = trace.bare().actuation_attacked == 1
    return np.asarray(_begins(trace.overruled) & ~network_faults(trace, scenario)[1] & attacked)


def _before(flags: Steps) -> Steps:
    return np.append(False, flags)[:-1]


def _begins(flags: Steps) -> Steps:
    return flags & ~_before(flags)


def detector_alarms(trace: Trace, scenario: Scenario) -> Steps:
    """Where the detector fired: by its score, on a voided message, or with a new alarm that no fault explains."""
    trace, (unheard, undelivered) = trace.bare(), network_faults(trace, scenario)
    threshold = 1.0 if scenario.defence.threshold is None else scenario.defence.threshold
    alarm, explained = trace.alarm == 1, unheard | _before(undelivered)
    fired = (trace.score > threshold) | voided(trace, scenario)
    return np.asarray((alarm & fired) | (_begins(alarm) & ~explained))
