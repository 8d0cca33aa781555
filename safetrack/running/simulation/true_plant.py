"""The simulator's side of a scenario: the true plant, and the data that it gives."""

from contextlib import closing, suppress
from typing import Any

import msgspec
import numpy as np

from plant_node.plants.device import LinkLost, read_back, read_disturbances
from plant_node.plants.plant import make_plant
from safetrack.identification.problem import Problem, make_limits
from safetrack.logs.samples import Samples
from safetrack_common.errors import InputError
from safetrack_common.randomness import Stream, generator
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.table import Rows
from safetrack_common.scenario.tables.plant import PlantTable
from safetrack_common.sets.design import Design
from safetrack_common.sets.model_set import unscale_model
from safetrack_common.sets.polytopes import Limits, Matrix, Vector
from safetrack_common.sets.rate_limit import next_position

_WANDER = 0.05  # half-ranges a step
_LONGEST_WEATHER = 20_000  # steps, after which it repeats


def in_discrete_time(plant: PlantTable) -> PlantTable:
    """With `plant.dt`, A, B and c are continuous-time, and the input is held over each step."""
    if plant.dt is None:
        return plant
    from scipy.linalg import expm  # slow to import

    n = len(plant.A or [])
    top = np.column_stack(
        [np.array(plant.A), np.array(plant.B), plant.G or np.zeros((n, 0)), plant.c or np.zeros(n)]
    )
    with np.errstate(all="ignore"):
        stepped = expm(plant.dt * np.vstack([top, np.zeros((top.shape[1] - n, top.shape[1]))]))[:n]
    if not np.isfinite(stepped).all():
        raise InputError(f"plant.dt = {plant.dt} is too long for plant.A: one step overflows.")
    A, B, G, c = np.hsplit(stepped, [n, n + np.shape(plant.B or [])[1], -1])
    return msgspec.structs.replace(
        plant, A=A.tolist(), B=B.tolist(), G=plant.G and G.tolist(), c=c[:, 0].tolist(), dt=None
    )


def with_weather(
    plant: PlantTable, scenario: Scenario, steps: int, rng: np.random.Generator, stride: float = _WANDER
) -> PlantTable:
    """With no `plant.d`, simulated disturbances wander within limits.d, by `stride` half-ranges a step."""
    if plant.G is None or plant.d is not None:
        return plant
    walk = np.cumsum(stride * rng.standard_normal((min(steps, _LONGEST_WEATHER), scenario.q)), axis=0)
    reflected = 1 - np.abs((walk + 1) % 4 - 2)
    limits = make_limits("limits.d", scenario.limits.d or [])
    return msgspec.structs.replace(plant, d=limits.clip(limits.unscale(reflected)).tolist())


def plant_for_a_run(scenario: Scenario) -> PlantTable:
    return with_weather(
        in_discrete_time(scenario.plant), scenario, scenario.steps, generator(scenario.seed, Stream.NOISE, 1)
    )


def allowed_to_move(plant: PlantTable, inputs: Limits, period: float) -> PlantTable:
    """A real process is only played once it is told its limits, so no code can excite it by oversight."""
    return plant if plant.live is None else plant.with_device(plant.live.allowed_to_move(inputs, period))


def draws_its_plant(scenario: Scenario) -> bool:
    return scenario.plant.A is None and scenario.plant.is_simulated


def data_seed(scenario: Scenario) -> int:
    return scenario.seed if scenario.data.seed is None else scenario.data.seed


def plant_for_data(scenario: Scenario) -> PlantTable:
    plant = in_discrete_time(
        msgspec.structs.replace(scenario.plant, noise=scenario.data.noise or scenario.plant.noise)
    )
    stride = _WANDER if scenario.by_outputs else 1.0  # the few samples of a full state must show G
    return with_weather(
        plant, scenario, _LONGEST_WEATHER, generator(data_seed(scenario), Stream.DATA, 2), stride
    )


def simulate_samples(scenario: Scenario, states: Limits, inputs: Limits) -> Samples:
    """Trajectories from random starts in X, under random inputs in U. A step that is lost gives no sample."""
    rng = generator(data_seed(scenario), Stream.DATA)
    count, length = scenario.data.trajectories, scenario.data.samples
    starts = random_points("limits.x", states, count, rng)
    applied = random_points("limits.u", inputs, count * length, rng).reshape(count, length, -1)
    if scenario.limits.du is not None:
        # A linear plant's actuators may start anywhere.
        rest = None if scenario.plant.A else scenario.plant.rest
        applied = np.array([_ramps(each, np.array(scenario.limits.du), inputs, rest) for each in applied])
    n, m, q = scenario.sizes
    visited, driving = np.full((count, length + 1, n), np.nan), np.full((count, length, m + q), np.nan)
    table = msgspec.structs.replace(plant_for_data(scenario), w=scenario.limits.noise)
    with closing(make_plant(table, n)) as plant:
        for start, sequence, path, driven in zip(starts, applied, visited, driving, strict=True):
            plant.reset(start, rng)
            with suppress(LinkLost):
                path[0] = plant.measure()
            for step, each in enumerate(sequence):
                with suppress(LinkLost):
                    driven[step, m:] = read_disturbances(plant, q)
                with suppress(LinkLost):
                    plant.apply(each)
                    driven[step, :m] = read_back(plant, m) or each
                with suppress(LinkLost):
                    path[step + 1] = plant.measure()
    parts = visited[:, :-1].reshape(-1, n), driving.reshape(-1, m + q), visited[:, 1:].reshape(-1, n)
    whole = ~np.isnan(np.hstack(parts)).any(axis=1)
    return Samples(parts[0][whole], parts[1][whole], parts[2][whole])


def _ramps(targets: Matrix, du: Matrix, inputs: Limits, before: list[float] | None) -> Matrix:
    """As many inputs, which go to one target after another as fast as they may."""
    position, reached, path = targets[0] if before is None else np.array(before), 0, []
    for _ in targets:
        path.append(position := next_position(position, targets[reached], du, inputs))
        if np.array_equal(position, targets[reached]):
            reached += 1
    return np.array(path)


def random_points(key: str, limits: Limits, count: int, rng: np.random.Generator) -> Matrix:
    found = np.empty((0, len(limits)))
    for _ in range(1000):
        points = limits.unscale(rng.uniform(-1, 1, (max(count, 1000 * len(limits.h)), len(limits))))
        found = np.vstack([found, points[limits.holds(points)]])
        if len(found) >= count:
            return found[:count]
    raise InputError(
        f"{key} fills too little of its bounding box to draw data from. Give a log in data.file."
    )


def draw_plant(problem: Problem, noise: Matrix, seed: int) -> tuple[Matrix, Matrix, Matrix]:
    """A, B and c of a plant that explains every sample: on a random ray from the middle of the exact set."""
    from safetrack.identification.states.regression import Regression, minimax  # only needed with a log

    rng, states, inputs = generator(seed, Stream.DRAWN_PLANT), problem.states, problem.inputs
    regression = Regression(problem, noise.mean(axis=1))
    orthogonal, shifts = regression.orthogonal, []
    for residuals, width in zip(
        regression.residuals.T, np.ptp(noise, axis=1) / 2 / states.radius, strict=True
    ):
        middle, _ = minimax(orthogonal, residuals)
        ray = rng.normal(size=len(middle))
        slopes = orthogonal @ ray
        room = np.maximum(width + np.sign(slopes) * (residuals - orthogonal @ middle), 0)
        shifts.append(middle + rng.random() * ray * (room / np.maximum(np.abs(slopes), 1e-300)).min())
    A, B, c = unscale_model(
        regression.least_squares + np.array(shifts) @ regression.directions, states, inputs
    )
    return A, B, c - noise.mean(axis=1)


def estimator_as_plant(design: Design, outputs: Vector, v: Rows | None) -> dict[str, Any]:
    """The keys of a plant that is the estimator's own model, at rest, with as much sensor noise as the bound covers.

    Where the design has curves, it is the part between them.
    """
    model, sensors, states = design.model, design.sensors, design.states
    assert sensors is not None
    assert model.drive is not None
    (A, B, c), p = design.nominal(), len(sensors)
    gain = model.drive / sensors.width
    lingering = np.hstack([model.drive, sensors.rest[:, :-1] * sensors.width])
    forgetting, passed_on, start = model.A - gain @ np.eye(p, len(A)), sensors.width.copy(), np.zeros(p)
    for _ in range(5000):
        passed_on += np.abs(lingering[:p, :p]).sum(axis=1)
        start, lingering = np.maximum(start, np.abs(lingering[:p, p:]).sum(axis=1)), forgetting @ lingering
    noise = np.outer(0.99 * sensors.bound * (sensors.width / (passed_on + start)).min(), [-1, 1])
    noise /= sensors.outputs.steepest[:, None]
    x0 = states.centre + states.radius * (sensors.rest @ np.append(sensors.scale(outputs), 1.0))
    keys = {
        "A": A,
        "B": B,
        "c": c,
        "C": np.eye(p, len(A)),
        "x0": x0,
        "v": noise if v is None else np.array(v),
    }
    return {key: value.tolist() for key, value in keys.items()}
