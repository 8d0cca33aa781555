import numpy as np
import pytest

from plant_node.filters.emergency import Fallback
from plant_node.filters.paper import PaperFilter
from plant_node.filters.verifier import SafetyVerifier
from safetrack_common.network.wire import PlantMode
from support import plants


def test_the_verifier_wants_an_input_in_U_that_keeps_the_state_safe():
    verifier, middle, edge = SafetyVerifier(plants.design()), np.zeros(2), np.array([1.0, 0.0])
    assert verifier.accepts(middle, [2.0, 10.0])
    assert not verifier.accepts(middle, [np.nextafter(2, 3), 0])
    assert verifier.accepts(edge, [2.0, 0.0])
    assert not verifier.accepts(edge, [-2.0, 10.0])


@pytest.mark.parametrize("grace", [0, 1, 3])
def test_silence_is_bridged_for_the_grace_and_no_longer(grace):
    guard, state, last = (
        PaperFilter(plants.design(), grace, Fallback(plants.design())),
        np.array([0.5, 0.1]),
        [0.1, 0.2],
    )
    guard.choose(state, last)
    decisions = [guard.choose(state, None) for _ in range(grace + 1)]
    assert [each.mode for each in decisions] == [PlantMode.HOLD] * grace + [PlantMode.EMERGENCY]
    assert all(np.array_equal(each.values, last) for each in decisions[:-1])


def test_an_emergency_keeps_its_region_and_ignores_the_network_until_the_terminal_set():
    run = plants.run(attack=[plants.attack("bias", "actuation", 190, 190, value=[99, 0])])
    emergency = np.flatnonzero(run.trace.words("plant_mode") == "emergency")
    levels = run.trace.emergency_level[emergency]
    assert emergency.tolist() == list(range(190, 190 + len(emergency)))
    assert levels[0] > 5
    assert (np.diff(levels) < 0).all()
    assert levels[-1] == 0
    assert len(set(run.trace.emergency_region[emergency])) == 1
