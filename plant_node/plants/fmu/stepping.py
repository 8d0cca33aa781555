"""Takes an FMU through one step of the plant: by its own solver in co-simulation, or by ours in Model Exchange."""

import math
from collections.abc import Callable
from ctypes import byref, c_double, c_void_p
from typing import Any

from fmpy.fmi1 import FMICallException

_DISCARD = 2  # the status of a step that was not completed
_LAST_TIME, _TERMINATED = 2, 3  # what FMI 2 can then be asked
_DEFAULT_TOLERANCE = 1e-6  # relative, as Modelica's
_ONE_STEP = 2  # CV_ONE_STEP: CVODE returns after each of its own steps
_MOST_SOLVER_STEPS = 1_000_000  # to the next event or sub-step; a model that needs more is stuck
_MOST_EVENTS = 100_000  # in one sub-step, or rounds of one event; a model with more is chattering
_SAME_TIME = 1e-13  # relative; the solver refuses to step over less


class Ended(Exception):
    """The model has ended its own simulation, at the time that is the argument."""


class CoSimulation:
    def __init__(self, fmu: Any, version: int) -> None:
        self._fmu, self._version = fmu, version

    def change_inputs(self, time: float, change: Callable[[], None]) -> None:
        change()

    def advance(self, time: float, seconds: float) -> None:
        try:
            outcome = self._fmu.doStep(time, seconds)
        except FMICallException as error:
            if error.status != _DISCARD:
                raise
            if (end := self._end_in_fmi_2(time)) is not None:
                raise Ended(end) from None
            raise RuntimeError(
                f"it could not complete {seconds:g} s at once; lower plant.fmu.substep"
            ) from None
        if self._version == 3 and any(outcome[1:3]):  # it asks to terminate, or has returned early
            raise Ended(outcome[3])

    def _end_in_fmi_2(self, time: float) -> float | None:
        """An FMU need not answer either question."""
        end = None
        try:
            if self._version == 2 and self._fmu.getBooleanStatus(_TERMINATED):
                end = time
                end = self._fmu.getRealStatus(_LAST_TIME)
        except FMICallException as error:
            if error.status != _DISCARD:
                raise
        return end


def settle(fmu: Any, version: int, time: float) -> float:
    """Updates the discrete states at an event until they rest, and returns the time of the next that is planned."""
    for _ in range(_MOST_EVENTS):
        if version == 1:
            converged, _, _, ends, planned, next_time = fmu.eventUpdate()
            again = not converged
        else:
            again, ends, _, _, planned, next_time = (
                fmu.newDiscreteStates() if version == 2 else fmu.updateDiscreteStates()
            )
        if ends:
            raise Ended(time)
        if not again:
            if version > 1:
                fmu.enterContinuousTimeMode()
            return float(next_time) if planned and next_time > time else math.inf
    raise RuntimeError(f"its event at time {time:g} does not settle")


def count_states_and_indicators(fmu: Any, version: int, description: Any) -> tuple[int, int]:
    """The structural parameters of FMI 3 can change both. It may only be asked before its initialisation."""
    if version == 3:
        return fmu.getNumberOfContinuousStates(), fmu.getNumberOfEventIndicators()
    return description.numberOfContinuousStates, description.numberOfEventIndicators


class ModelExchange:
    """Integrates with CVODE, which comes with FMPy, and stops at each event. A new input is an event too."""

    def __init__(
        self, fmu: Any, version: int, sizes: tuple[int, int], time: float, tolerance: float | None
    ) -> None:
        from fmpy.sundials import CVodeSolver, cvode
        from fmpy.sundials.libraries import sundials_cvode

        # Else the solver steps past its goal, where the model has other inputs or may not be defined.
        self._stop_at = sundials_cvode["CVodeSetStopTime"]
        self._stop_at.argtypes = [c_void_p, c_double]
        self._fmu, self._version, self._next_event = fmu, version, math.inf
        self._cvode = cvode
        self._errors: list[BaseException] = []
        self._ask_derivatives = fmu.getContinuousStateDerivatives if version == 3 else fmu.getDerivatives
        states, crossings = sizes
        self._solver = CVodeSolver(
            nx=states,
            nz=crossings,
            get_x=fmu.getContinuousStates,
            set_x=self._kept(fmu.setContinuousStates),
            get_dx=self._derivatives,
            get_z=self._kept(fmu.getEventIndicators),
            get_nominals=fmu.getNominalContinuousStates
            if version == 1
            else fmu.getNominalsOfContinuousStates,
            set_time=self._kept(fmu.setTime),
            input=_Held,
            startTime=time,
            relativeTolerance=tolerance or _DEFAULT_TOLERANCE,
        )

    def change_inputs(self, time: float, change: Callable[[], None]) -> None:
        if self._version > 1:
            self._fmu.enterEventMode()
        change()
        self._next_event = settle(self._fmu, self._version, time)
        self._solver.reset(time)

    def advance(self, time: float, seconds: float) -> None:
        """The model is told of each step of the solver, since it may answer any with an event."""
        end, events, steps = time + seconds, 0, 0
        hair = _SAME_TIME * max(abs(end), seconds)
        while events < _MOST_EVENTS and steps < _MOST_SOLVER_STEPS:
            planned = self._next_event <= end + hair
            goal = max(time, self._next_event) if planned else end
            crossed, time = self._solver_step(goal) if goal - time > hair else (False, goal)
            self._fmu.setTime(time)
            outcome = self._fmu.completedIntegratorStep()
            asked, ends = (outcome, False) if self._version == 1 else outcome
            if ends:
                raise Ended(time)
            steps += 1
            if crossed or asked or (planned and time >= goal):
                self.change_inputs(time, lambda: None)
                events, steps = events + 1, 0
            if time >= goal >= end - hair:
                return
        what = f"{_MOST_EVENTS:,} events" if events == _MOST_EVENTS else f"{steps:,} steps of the solver"
        raise RuntimeError(f"it has more than {what} by time {time:g}")

    def _solver_step(self, goal: float) -> tuple[bool, float]:
        """Returns whether an event indicator crossed zero, and the time that was reached. FMPy's own takes many."""
        solver, cvode, reached = self._solver, self._cvode, c_double()
        self._stop_at(solver.cvode_mem, goal)
        status = cvode.CVode(solver.cvode_mem, goal, solver.x, byref(reached), _ONE_STEP)
        if self._errors:
            raise self._errors[0]
        if status < 0:
            raise RuntimeError(f"the solver failed: {solver.error_info[-1]}")
        if not solver.discrete:
            self._fmu.setContinuousStates(solver.px, solver.nx)
        return status == cvode.CV_ROOT_RETURN, reached.value

    def _derivatives(self, values: Any, count: int) -> None:
        """NaN makes the solver try a shorter step, as FMI asks after a discard, and soon give up after an error."""
        try:
            if not self._errors:
                self._ask_derivatives(values, count)
                return
        except BaseException as error:
            if getattr(error, "status", None) != _DISCARD:
                self._errors.append(error)
        for index in range(count):
            values[index] = math.nan

    def _kept(self, call: Callable[..., Any]) -> Callable[..., None]:
        """An exception cannot pass through the solver's C code, which would go on as if nothing had happened."""

        def guarded(*arguments: Any) -> None:
            try:
                if not self._errors:
                    call(*arguments)
            except BaseException as error:
                self._errors.append(error)

        return guarded


class _Held:
    """The inputs as FMPy's solver asks for them: ours do not change within a step."""

    @staticmethod
    def apply(time: float) -> None:
        return
