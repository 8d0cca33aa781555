"""Steps with no attack, as a detector sees them: some to learn from, and others to set its threshold by."""

from math import ceil

import msgspec
import numpy as np
from msgspec.structs import replace

from safetrack.logs.samples import Stretch
from safetrack.preparing.data import design_problem
from safetrack.preparing.played_plant import true_plant
from safetrack.preparing.station_data import station_problems
from safetrack.running.in_process import run_in_process
from safetrack.running.replay import Fit, fit_of, fit_of_stretches
from safetrack.running.settings import node_settings
from safetrack.running.simulation.experiment import rest_near
from safetrack.running.simulation.true_plant import data_seed, in_discrete_time
from safetrack.running.wiring import Wiring
from safetrack_common.errors import NodeError
from safetrack_common.node.records import parse_rows, plant_row
from safetrack_common.node.scorer import Step
from safetrack_common.node.settings import Training
from safetrack_common.randomness import Stream, generator
from safetrack_common.scenario.schema import NetworkTable, Scenario
from safetrack_common.scenario.stations import StationScenario
from safetrack_common.scenario.tables.defence import DefenceTable
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Matrix

DEFAULT_TRAINING = 3000  # steps: a covariance is then good to 3 %, and they take a fraction of a second
# Steps. A shorter run is mostly its start; a longer one is one seed.
_SHORTEST_RUN, _LONGEST_RUN = 200, 20_000

AttackFreeRun = tuple[Matrix, Matrix, Matrix]  # residuals, measurements and inputs, one row for each step

# The latest, which other detectors and rates can use.
_kept: dict[tuple[bytes, Stream], list[AttackFreeRun]] = {}


def steps_of(run: AttackFreeRun) -> list[Step]:
    return list(zip(*run, strict=True))


def training_for(scenario: Scenario, design: Design) -> Training:
    """The steps that a detector learns from.

    None is among those of `calibration_runs`, where it would flatter the detector.
    """
    steps = scenario.defence.training or DEFAULT_TRAINING
    if (log := _logged(scenario, design)) is None:
        runs = _simulated(scenario, design, steps, Stream.TRAINING)
    else:
        runs, steps = [log], _share_to_learn(scenario, log)
    residuals, measurements, inputs = (np.vstack(part)[:steps].tolist() for part in zip(*runs, strict=True))
    return Training(residuals=residuals, measurements=measurements, inputs=inputs)


def calibration_runs(scenario: Scenario, design: Design, steps: int, learns: bool) -> list[AttackFreeRun]:
    if (log := _logged(scenario, design)) is None:
        return _simulated(scenario, design, steps, Stream.CALIBRATION)
    first = _share_to_learn(scenario, log) if learns else 0
    return [(log[0][first:], log[1][first:], log[2][first:])]


def _share_to_learn(scenario: Scenario, log: AttackFreeRun) -> int:
    return min(scenario.defence.training or DEFAULT_TRAINING, len(log[0]) // 2)


def _logged(scenario: Scenario, design: Design) -> AttackFreeRun | None:
    """A plant that is not ours to run, such as a device, gives the steps of its log. So does a station, of its data."""
    if isinstance(scenario, StationScenario):
        problem = station_problems(scenario.whole, with_unread=False)[scenario.place.name]
        return _as_run(fit_of(design, problem, scenario.defence.agreement))
    if scenario.plant.is_simulated or not scenario.data.files:
        return None
    return _as_run(fit_of(design, design_problem(scenario), scenario.defence.agreement))


def _as_run(fit: Fit) -> AttackFreeRun:
    return fit.logged - fit.predicted, fit.logged, fit.inputs


def _simulated(scenario: Scenario, design: Design, steps: int, stream: Stream) -> list[AttackFreeRun]:
    calm = _calm(scenario, design)
    key = msgspec.msgpack.encode((calm, design.digest))
    is_ours = calm.plant.is_simulated and ":" not in calm.defence.tracker and not calm.data.files
    if not is_ours or all(key != each for each, _ in _kept):
        _kept.clear()  # what is in a user's files may have changed
    runs, count = _kept.setdefault((key, stream), []), ceil(steps / (calm.steps - 1))
    seeds = generator(calm.seed, stream).integers(2**62, size=count).tolist()
    runs += [_played(replace(calm, seed=seed), design) for seed in seeds[len(runs) :]]
    return runs[:count]


def _calm(scenario: Scenario, design: Design) -> Scenario:
    """The scenario with no attack.

    It starts at rest in the first equilibrium, so that runs from any start share one threshold.
    """
    plant, defence, start = in_discrete_time(scenario.plant), scenario.defence, design.equilibria()[0]
    if plant.C is not None:
        start = rest_near(plant, design.measured, design.inputs, start)[0]
    if plant.is_simulated or not scenario.by_outputs:  # else the state is the plug-in's own affair
        plant = replace(plant, x0=start.tolist())
    return replace(
        scenario,
        steps=min(max(scenario.steps, _SHORTEST_RUN), _LONGEST_RUN),
        seed=data_seed(scenario),
        plant=plant,
        defence=DefenceTable(
            tracker=defence.tracker, options=defence.options, model=defence.model, watermark=defence.watermark
        ),
        network=NetworkTable(),
        attack=[],
    )


def _played(scenario: Scenario, design: Design) -> AttackFreeRun:
    (records,) = run_in_process(
        Wiring.of_one(node_settings(scenario, design, true_plant(scenario, design)), design)
    )
    if records.interrupted:
        raise KeyboardInterrupt
    if records.failure:
        raise NodeError(records.failure)
    rows = parse_rows(records.plant, plant_row(*scenario.sizes))
    return _as_run(
        fit_of_stretches(design, [Stretch(np.array(rows["x"]), np.hstack([rows["u"], rows["d"]]))])
    )
