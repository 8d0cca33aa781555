"""The experiment that gives a simulated plant with outputs its data."""

from collections.abc import Iterator
from contextlib import closing, suppress

import numpy as np

from plant_node.plants.device import LinkLost, read_back, read_disturbances
from plant_node.plants.plant import make_plant
from safetrack.logs.samples import Stretch
from safetrack.running.simulation.true_plant import data_seed, plant_for_data, random_points
from safetrack_common.errors import InputError
from safetrack_common.randomness import Stream, generator
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.tables.plant import PlantTable
from safetrack_common.sets.polytopes import Limits, Matrix, Vector
from safetrack_common.sets.rate_limit import next_position, positions


def held_inputs(inputs: Limits, longest: float, rng: np.random.Generator) -> Iterator[Vector]:
    """Random inputs in U, some held for one step and some for nearly `longest`, to show fast and slow modes."""
    while True:
        value = random_points("limits.u", inputs, 1, rng)[0]
        corner = np.where(value > inputs.centre, inputs.high, inputs.low)
        chosen = corner if rng.random() < 0.5 and inputs.contains(corner) else value
        for _ in range(int(max(longest, 2) ** rng.random())):
            yield chosen


def simulate_stretches(scenario: Scenario, outputs: Limits, inputs: Limits) -> list[Stretch]:
    """Simulates a log from the scenario's start.

    A plant that would run away is logged under feedback, as a real one would be.
    """
    rng = generator(data_seed(scenario), Stream.DATA)
    table = plant_for_data(scenario)
    rows = scenario.data.samples + 1
    runs_away = table.A is not None and np.abs(np.linalg.eigvals(table.A)).max() > 1 - 1 / rows
    du, stretches = None if scenario.limits.du is None else np.array(scenario.limits.du), []
    with closing(make_plant(table, len(outputs))) as plant:
        for _ in range(scenario.data.trajectories):
            excitation = held_inputs(inputs, rows / 20, rng)
            u, y = np.array([next(excitation) for _ in range(rows)]), np.empty((rows, len(outputs)))
            operator = _Operator(table, outputs, inputs, u, du) if runs_away else None
            # A linear plant's start only adds a transient, and without it all starts share one design.
            start = table.x0 or outputs.centre if table.A is None else _middle(table, outputs, inputs)[0]
            plant.reset(np.array(start, float), rng)
            d, known = np.empty((rows, scenario.q)), np.zeros(rows, bool)
            for step in range(rows):
                was_read = False
                with suppress(LinkLost):
                    y[step], d[step], was_read = plant.measure(), read_disturbances(plant, scenario.q), True
                if operator:
                    u[step] = operator.input(step)
                if du is not None and (step or table.rest):
                    u[step] = next_position(
                        u[step - 1] if step else np.array(table.rest), u[step], du, inputs
                    )
                if operator:
                    operator.observe(y[step], u[step])
                with suppress(LinkLost):
                    plant.apply(u[step])
                    u[step], known[step] = read_back(plant, scenario.m) or u[step], was_read
            kept = np.flatnonzero(known)
            parts = np.split(kept, np.flatnonzero(np.diff(kept) > 1) + 1)
            stretches += [Stretch(y[part], np.hstack([u, d])[part]) for part in parts if len(part) > 1]
    return stretches


def rest_near(table: PlantTable, outputs: Limits, inputs: Limits, wanted: Vector) -> tuple[Vector, Vector]:
    """The true plant's equilibrium whose outputs are nearest to these, and its input."""
    A, B, C = (np.array(each, float) for each in (table.A, table.B, table.C))
    n, balance = len(A), np.hstack([A - np.eye(len(A)), B * inputs.radius])
    origin = np.linalg.pinv(balance) @ -(np.array(table.c or np.zeros(n)) + B @ inputs.centre)
    basis = np.linalg.svd(balance)[2][n:].T
    rows = np.vstack([C @ basis[:n] / outputs.radius[:, None], 1e-4 * basis[n:]])
    error = np.concatenate([(wanted - C @ origin[:n]) / outputs.radius, -1e-4 * origin[n:]])
    pair = origin + basis @ np.linalg.lstsq(rows, error)[0]
    return pair[:n], inputs.unscale(pair[n:])


def _middle(table: PlantTable, outputs: Limits, inputs: Limits) -> tuple[Vector, Vector]:
    return rest_near(table, outputs, inputs, outputs.centre)


class _Operator:
    """The controller that the plant came with: an observer and a gain, with the excitation added to its input."""

    def __init__(
        self, table: PlantTable, outputs: Limits, inputs: Limits, excitation: Matrix, du: Matrix | None
    ) -> None:
        from scipy.linalg import solve_discrete_are  # slow to import

        A = self._A = np.array(table.A, float)
        B = self._B = np.array(table.B, float) * inputs.radius
        C = self._C = np.array(table.C, float) / outputs.radius[:, None]
        try:
            P = solve_discrete_are(A, B, C.T @ C, np.eye(len(inputs)))
            S = solve_discrete_are(A.T, C.T, 10 * B @ B.T, np.eye(len(C)))
        except (np.linalg.LinAlgError, ValueError):
            raise InputError(
                "plant: it is not stable, and no feedback from plant.C to plant.B can make it so."
            ) from None
        self._K = -np.linalg.solve(np.eye(len(inputs)) + B.T @ P @ B, B.T @ P @ A)
        self._L = A @ S @ C.T @ np.linalg.inv(C @ S @ C.T + np.eye(len(C)))
        state, self._holding = _middle(table, outputs, inputs)
        self._inputs, self._units, self._level = inputs, outputs.radius, C @ state
        self._excitation = inputs.scale(excitation if du is None else positions(excitation, du))
        self._estimate, moved, applied, largest = (
            np.zeros(len(A)),
            np.zeros(len(A)),
            self._excitation[0],
            1e-9,
        )
        fastest = np.inf if du is None else np.abs(du).min(axis=1) / inputs.radius
        for added in self._excitation:
            before, applied = applied, self._K @ moved + added
            largest = max(largest, *np.abs(applied), *np.abs(C @ moved), *np.abs(applied - before) / fastest)
            moved = A @ moved + B @ applied
        self._excitation *= 0.9 / largest

    def input(self, step: int) -> Vector:
        self._wanted = self._K @ self._estimate + self._excitation[step]
        self._given = self._holding + self._inputs.radius * self._wanted
        return np.asarray(self._given)

    def observe(self, measured: Vector, applied: Vector) -> None:
        """A slow actuator may have fallen short of the input that it was given."""
        moved = self._wanted + (applied - self._given) / self._inputs.radius
        error = measured / self._units - self._level - self._C @ self._estimate
        self._estimate = self._A @ self._estimate + self._B @ moved + self._L @ error
