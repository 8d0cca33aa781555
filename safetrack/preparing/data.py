"""The data of a scenario: its log, a simulated experiment, or a recording of its plant."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from plant_node.sensing.sensor_check import SensorFailure
from safetrack.identification.problem import OutputProblem, Problem, make_limits
from safetrack.logs.samples import Samples, Stretch
from safetrack.preparing.designs import problem_of
from safetrack.running.simulation.experiment import simulate_stretches
from safetrack.running.simulation.true_plant import data_seed, simulate_samples
from safetrack_common.errors import InputError
from safetrack_common.scenario.schema import Scenario
from safetrack_common.tolerances import USUAL_SAMPLES

Notify = Callable[[str], None]


def silently(_: str) -> None:
    """A `Notify` for callers who do not want to be told."""


def refuse_stations(scenario: Scenario) -> None:
    if scenario.station:
        raise InputError(
            "this takes a plant with one link, and the scenario has [[station]] tables. With stations there are "
            "run, design, verify, validate, record, prepare, campaign, export and report."
        )


def design_problem(scenario: Scenario, notify: Notify = silently) -> Problem | OutputProblem:
    """The part of a scenario that the design may see. The true plant gives samples, and nothing else."""
    refuse_stations(scenario)
    return problem_of(scenario, data_of(scenario, notify))


def data_of(scenario: Scenario, notify: Notify) -> list[Stretch] | Samples:
    data, limits, (n, m, q) = scenario.data, scenario.limits, scenario.sizes
    measured, inputs = make_limits(limits.measured_key, limits.measured), make_limits("limits.u", limits.u)
    if data.files:
        from safetrack.logs.reading import read_samples, read_stretches  # slow to import

        return (read_stretches if scenario.by_outputs else read_samples)(data, n, m, notify, q)
    if not scenario.by_outputs:
        return simulate_samples(scenario, measured, inputs)
    sized = (data.trajectories, data.samples) != (1, USUAL_SAMPLES)
    may_record = scenario.plant.external and not scenario.plant.live and limits.noise is None and not sized
    if may_record and (stretches := _recorded(scenario, notify)):
        return stretches
    return simulate_stretches(scenario, measured, inputs)


def _recorded(scenario: Scenario, notify: Notify) -> list[Stretch] | None:
    """Records the plant as `safetrack record` would, or gives None if that fails.

    It is only a simulation, so a rougher experiment may then do.
    """
    # These are slow to import.
    from safetrack.preparing.stage_design import StageDesigner
    from safetrack.recording.commissioning import Commissioning
    from safetrack.recording.recorder import Recorder

    with closing(Recorder(scenario, data_seed(scenario), paced=False)) as recorder:
        experiment = Commissioning(
            recorder.book, StageDesigner(scenario, apart=False), recorder.rng, notify, None
        )
        try:
            stop = recorder.play(experiment.moves(), lambda *_: None)
        except (InputError, SensorFailure) as error:
            stop = str(error).rstrip(".")
    if stop:
        notify(
            f"The careful experiment stopped, since {stop}. The data comes from random moves over all of limits.u."
        )
        return None
    return [
        replace(each, inputs=each.inputs[:, : scenario.m + scenario.q]) for each in recorder.book.stretches()
    ]
