"""An FMU as the plant, of FMI 1, 2 or 3, for co-simulation or Model Exchange. Its native code runs in this process."""

import hashlib
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from plant_node.plants.device import Device, LinkLost, is_measurement
from plant_node.plants.fmu.archive import Archive, said
from plant_node.plants.fmu.instances import Instance, keep_idle, take_idle
from plant_node.plants.fmu.keys import FmuTable
from plant_node.plants.fmu.stepping import (
    CoSimulation,
    Ended,
    ModelExchange,
    count_states_and_indicators,
    settle,
)
from plant_node.plants.fmu.variables import Variable, Variables, dotted
from safetrack_common.errors import InputError, NodeError, SafetrackError
from safetrack_common.files import read_bytes
from safetrack_common.sets.polytopes import Values, Vector, show

_MANY_SUBSTEPS = 10_000  # in a step; with more, a run of a thousand steps takes minutes
_MOST_SUBSTEPS = 10**9  # in a step. More can only be a slip of the units
_ROUND_OFF = 1e-9  # relative: 0.3 s are three sub-steps of 0.1 s, not four

_warn_once = cache(logging.getLogger("safetrack").warning)  # a campaign makes the same plant for each run


class FmuPlant(Device):
    def __init__(self, table: FmuTable, rest: list[float] | None) -> None:
        self._table, self._rest, self._name = table, rest, f"plant.fmu: {Path(table.file).name}"
        content = read_bytes(Path(table.file))
        # A reset that restores too little does no harm where the next run sets the same variables.
        names = sorted(dict(dotted(table.parameters))), table.initial, table.inputs, rest is None
        self._key = hashlib.sha256(content).digest(), table.interface, table.reuse, repr(names)
        self._instance = take_idle(self._key) or Instance(
            Archive(content, self._name, table.interface), table.reuse
        )
        self._archive, self._closed = self._instance.archive, False
        try:
            variables = Variables(self._archive.description, self._archive.negated, table.parameters)
            self._outputs = variables.readable("outputs", table.outputs)
            self._disturbances = variables.readable("disturbances", table.disturbances or [])
            self._read_back = variables.readable("read_back", table.read_back or [])
            self._inputs = variables.inputs(table.inputs)
            self._initial = variables.initial(table.initial or [])
            self._parameters = variables.parameters()
            variables.check_resized([*self._inputs, *self._initial, *(each for each, _ in self._parameters)])
            self.start_time = self._stated("startTime", table.start_time) or 0.0
            self.tolerance = self._stated("tolerance", table.tolerance) or None
            self.substeps = self._count_substeps()
        except BaseException:
            self.close()
            raise
        self._substeps_done = 0
        self._arrays: dict[int, list[Any]] = {}

    @property
    def kind(self) -> str:
        """Its version of FMI and the interface in use, in words."""
        return f"FMI {self._archive.version}, {'co-simulation' if self._archive.co_simulates else 'Model Exchange'}"

    def reset(self, state: Vector, rng: np.random.Generator) -> None:
        archive, self._substeps_done = self._archive, 0
        with self._explained(InputError, "did not start"):
            self._instance.start(partial(self._initialise, state.tolist() if self._initial else []))
            fmu = self._instance.fmu
            self._stepper = (
                CoSimulation(fmu, archive.version)
                if archive.co_simulates
                else ModelExchange(fmu, archive.version, self._sizes, self.start_time, self.tolerance)
            )

    def measure(self) -> Vector:
        return self._read(self._outputs)

    def disturbances(self) -> Vector:
        return self._read(self._disturbances) if self._disturbances else np.zeros(0)

    def applied(self) -> Vector | None:
        return self._read(self._read_back) if self._read_back else None

    def apply(self, applied: Values) -> None:
        with self._explained(NodeError, f"failed in the step from time {self._time:g}"):
            self._stepper.change_inputs(
                self._time, partial(self._set, self._instance.fmu, self._inputs, applied)
            )
        self.let_a_step_pass()

    def let_a_step_pass(self) -> None:
        with self._explained(NodeError, f"failed in the step from time {self._time:g}"):
            for _ in range(self.substeps):
                self._stepper.advance(self._time, self._table.step / self.substeps)
                self._substeps_done += 1

    def close(self) -> None:
        closed, self._closed = self._closed, True
        if not closed and self._table.reuse:
            keep_idle(self._key, self._instance)
        elif not closed:
            self._instance.discard()

    @property
    def _time(self) -> float:
        return self.start_time + self._substeps_done * (self._table.step / self.substeps)

    def _stated(self, name: str, given: float | None) -> float | None:
        """What the scenario gives, or else the FMU's default experiment."""
        own = getattr(self._archive.description.defaultExperiment, name, None)
        return float(own) if given is None and own is not None else given

    def _count_substeps(self) -> int:
        """The number of equal sub-steps in a step.

        Every FMU can take equal ones; in Model Exchange the solver divides them further.
        """
        table, fixed = self._table, 0.0
        if self._archive.co_simulates:
            fixed = float(self._archive.description.coSimulation.fixedInternalStepSize or 0)
            if fixed and abs(math.remainder(table.step, fixed)) > _ROUND_OFF * table.step:
                _warn_once(
                    f"{self._name} moves in steps of {fixed:g} s, so its outputs lag. Make plant.fmu.step a multiple."
                )
        substep = table.substep or fixed or self._stated("stepSize", None)
        if substep is None or not 0 < substep < table.step:
            return 1
        parts = table.step / substep * (1 - _ROUND_OFF)
        many = (
            f"{self._name} takes {parts:.3g} sub-steps in each step. A longer plant.fmu.substep gives fewer."
        )
        if parts > _MOST_SUBSTEPS:
            raise InputError(many)
        if parts > _MANY_SUBSTEPS and table.substep is None:
            _warn_once(many)
        return math.ceil(parts)

    def _initialise(self, state: list[float], fmu: Any) -> None:
        """Initialises the FMU, in the order that each version of FMI prescribes."""
        version, exchange, start = self._archive.version, not self._archive.co_simulates, self.start_time
        self._arrays = {}
        if version == 1 and exchange:
            fmu.setTime(start)
        self._set_parameters(fmu)
        self._set(fmu, self._initial, state)
        if exchange:
            self._sizes = count_states_and_indicators(fmu, version, self._archive.description)
        if version == 2:
            fmu.setupExperiment(tolerance=self.tolerance, startTime=start)
            fmu.enterInitializationMode()
        elif version == 3:
            fmu.enterInitializationMode(tolerance=self.tolerance, startTime=start)
        if self._rest is not None:
            self._set(fmu, self._inputs, self._rest)
        if version > 1:
            fmu.exitInitializationMode()
            if exchange:
                settle(fmu, version, start)
        elif exchange:
            _, _, _, ends, _, _ = fmu.initialize(bytes([self.tolerance is not None]), self.tolerance or 0.0)
            if ends:
                raise Ended(start)
        else:
            fmu.initialize(tStart=start)

    def _set_parameters(self, fmu: Any) -> None:
        if structural := [pair for pair in self._parameters if pair[0].is_structural]:
            fmu.enterConfigurationMode()
            for variable, values in structural:
                variable.set(fmu, values, self._arrays)
            fmu.exitConfigurationMode()
        for variable, values in self._parameters:
            if not variable.is_structural:
                variable.set(fmu, values, self._arrays)

    def _set(self, fmu: Any, variables: list[Variable], numbers: Values) -> None:
        for variable, number in zip(variables, numbers, strict=True):
            variable.set(fmu, [variable.nearest(number)], self._arrays)

    def _read(self, variables: list[Variable]) -> Vector:
        with self._explained(NodeError, f"failed at time {self._time:g}"):
            values = np.array([each.get(self._instance.fmu) for each in variables])
        if not is_measurement(values):
            raise LinkLost(
                f"{self._name} gave {show(values)} at time {self._time:g}, which is no measurement."
            )
        return values

    @contextmanager
    def _explained(self, kind: type[SafetrackError], what: str) -> Iterator[None]:
        said.clear()
        try:
            yield
        except SafetrackError:
            raise
        except Exception as error:
            if isinstance(error, Ended):
                cause = f"ended the simulation at time {error.args[0]:g}"
            else:
                cause = f"{what}: {str(error).rstrip('.')}"
                self._instance.fail(error)
            its_words = f" It said: {' '.join(dict.fromkeys(said))}" if said else ""
            raise kind(f"{self._name} {cause}.{its_words}") from None
