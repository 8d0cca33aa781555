"""What a run's figure shows of hidden states, and of a network's own faults."""

from typing import TYPE_CHECKING, Any

import numpy as np

from safetrack.results.alarm_causes import network_faults
from safetrack.results.trace import Trace
from safetrack_common.scenario.schema import Scenario

if TYPE_CHECKING:  # the pages import this module too, and need no Matplotlib
    from matplotlib.axes import Axes


def aims_at_hidden_states(scenario: Scenario | None) -> bool:
    return scenario is not None and any(each.kind == "zero-dynamics" for each in scenario.attack)


def hidden_titles(trace: Trace, scenario: Scenario | None) -> list[str]:
    """One panel, where the hidden states are known and under attack."""
    return ["True state"] if trace.hidden.shape[1] > 0 and aims_at_hidden_states(scenario) else []


def draw_hidden(panel: "Axes", trace: Trace) -> None:
    for index, values in enumerate(np.asarray(trace.hidden).T):
        panel.plot(trace.k, values, ("-", "--", "-.")[index // 2 % 3], label=f"hidden{index + 1}")
    panel.text(
        0.01, 0.95, "Only the outputs are defended", transform=panel.transAxes, va="top", fontsize="small"
    )


def fault_lanes(trace: Trace, scenario: Scenario | None) -> dict[str, tuple[Any, str]]:
    """The timeline's lane for the network's own faults."""
    if scenario is None or not scenario.network.faulty:
        return {}
    return {"Network fault": (np.logical_or(*network_faults(trace, scenario)), "grey")}
