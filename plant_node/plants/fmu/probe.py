"""Tries an FMU for a few steps, to see whether its sub-step is short enough."""

import time
from contextlib import closing

import numpy as np
from msgspec.structs import replace

from plant_node.plants.driver import Probing
from plant_node.plants.fmu.keys import FmuTable
from plant_node.plants.fmu.model import FmuPlant
from safetrack_common.sets.polytopes import Vector

_STEPS = 5  # enough for an error of the solver to show, and few enough for a slow model
_NUDGE = 0.1  # of the way from the first input to the farther limit
_ERROR = 0.001  # in half-ranges of the limits; below it, an error is small beside a usual noise bound


def probe(fmu: FmuTable, probing: Probing) -> list[str]:
    """Plays a few steps twice, the second time in shorter sub-steps. Returns what speaks against a run."""
    coarse, substeps = _try(fmu, probing)
    fine, _ = _try(replace(fmu, substep=fmu.step / substeps / 2), probing)
    errors = np.abs(coarse - fine).max(axis=0)
    header = ["Output", "At the start", f"After {_STEPS} steps", "Change with half the sub-step"]
    columns = zip(fmu.outputs, coarse[0], coarse[-1], errors, strict=True)
    probing.table(
        "Outputs", header, ([name, *(f"{each:.6g}" for each in numbers)] for name, *numbers in columns)
    )
    return [
        f"{name} depends on the sub-step, so it is not accurate. Set plant.fmu.substep below {fmu.step / substeps:g}."
        for name, error, radius in zip(fmu.outputs, errors, probing.measured.radius, strict=True)
        if error > _ERROR * radius
    ]


def _try(fmu: FmuTable, probing: Probing) -> tuple[Vector, int]:
    """The outputs at each step under one small input, and the number of sub-steps in each."""
    inputs = probing.inputs
    first = inputs.clip(np.array(probing.rest or np.zeros(len(inputs)), float))
    applied = inputs.clip(first + _NUDGE * (np.where(first > inputs.centre, inputs.low, inputs.high) - first))
    with closing(FmuPlant(fmu, probing.rest)) as model:
        model.reset(probing.start, np.random.default_rng(0))
        outputs, began = [model.measure()], time.perf_counter()
        for _ in range(_STEPS):
            model.apply(applied)
            outputs.append(model.measure())
        seconds, substep = (time.perf_counter() - began) / _STEPS, fmu.step / model.substeps
        probing.say(
            f"{model.kind}, from time {model.start_time:g}: a step takes "
            f"{seconds:.2g} s, in {model.substeps:,} x {substep:g} s."
        )
        return np.array(outputs), model.substeps
