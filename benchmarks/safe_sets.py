"""What each way of building a safe set is worth: the same design with it and without."""

from unittest.mock import patch

import cases
import numpy as np

import safetrack
from safetrack.preparing.data import design_problem
from safetrack.preparing.designs import fresh_design
from safetrack.synthesis.safe_sets import choice
from safetrack.synthesis.safe_sets.contractive import ContractiveSearch
from safetrack.synthesis.safe_sets.projection import Projector
from safetrack_common.sets.design import Design

_LARGE = {"a chain of 4 masses": cases.chain(4), "8 tangled states": cases.tangled(8, 3)}
_WITHOUT = {
    "projection": (patch.object(Projector, "safe_set", lambda *_: None), ["cstr"]),
    "carving": (patch.object(choice, "carved_set", lambda *_: None), ["pendulum", "quadrotor"]),
    "the gradient": (patch.object(ContractiveSearch, "_uphill", lambda _, rate, gain: gain), list(_LARGE)),
    "the gain that keeps the box": (
        patch.object(ContractiveSearch, "_keeping_the_limits", lambda own: np.zeros_like(own._model.B.T)),
        ["tanks"],
    ),
}


def builders() -> None:
    def described(design: Design) -> str:
        return (
            f"{design.facts.safe_share:.2%} of X, {max(len(each.levels) for each in design.regions)} levels"
        )

    for part, (removed, names) in _WITHOUT.items():
        for name in names:
            scenario = safetrack.make_scenario(**cases.completed(_LARGE[name])) if name in _LARGE else name
            whole = safetrack.design(scenario)
            with removed:
                less = fresh_design(design_problem(safetrack.load_scenario(scenario)))
            print(f"{name}: {described(whole)}; without {part}: {described(less)}", flush=True)
