"""safetrack beside other tools that do a part of its job."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from online import step_time
from timing import compare

import safetrack
from plant_node.filters.emergency import EmergencyController
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Polytope, Vector
from safetrack_common.tolerances import SOLVER_MARGIN


def cpsim() -> None:
    subprocess.run([sys.executable, "-m", "venv", "cpsim"], check=True)
    subprocess.run(
        ["cpsim/bin/pip", "install", "--quiet", "cpsim==0.0.2", "numpy<2"], check=True, capture_output=True
    )
    scenario = safetrack.load_scenario("cstr")
    command = ["cpsim/bin/python", Path(__file__).with_name("cpsim_rate.py")]
    compare(
        "steps in one process, CPSim",
        lambda: 10 / sum(step_time(scenario) for _ in range(10)),
        lambda: float(subprocess.check_output(command).split()[-1]),
        "steps/s",
        15,
    )


def _through_cvxpy(design: Design, facets: int) -> Callable[[Vector, Vector, Polytope], Vector]:
    """The emergency controller's QP, compiled once, with the state, the wanted input and the target as parameters."""
    import cvxpy as cp

    (n, m), vertices = design.model.B.shape, design.model.bounds[0].vertices
    state = cp.Parameter(n)
    wanted = cp.Parameter(m)
    u = cp.Variable(m)
    low = cp.Variable(n)
    high = cp.Variable(n)
    rising, falling, room = cp.Parameter((facets, n)), cp.Parameter((facets, n)), cp.Parameter(facets)
    constraints = [u >= -1, u <= 1, rising @ high + falling @ low <= room]
    for i, plants in enumerate(vertices):
        following = plants[:, :n] @ state + plants[:, n:-1] @ u + plants[:, -1]
        constraints += [following <= high[i], following >= low[i]]
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(np.linalg.cholesky(design.feedback.metric).T @ (u - wanted))), constraints
    )

    def solve(at: Vector, asked: Vector, target: Polytope) -> Vector:
        rows = np.resize(np.arange(len(target.h)), facets)
        state.value, wanted.value = at, asked
        rising.value, falling.value = np.maximum(target.H[rows], 0), np.minimum(target.H[rows], 0)
        room.value = (target.h - target.abs_H @ design.model.noise - SOLVER_MARGIN)[rows]
        problem.solve(solver=cp.CLARABEL)
        return u.value

    return solve


def emergency() -> None:
    design = safetrack.design("cstr")
    controller, states = EmergencyController(design), np.random.default_rng(0).uniform(-1, 1, (2000, 2))
    solve = _through_cvxpy(
        design, max(len(each.polytope.h) for region in design.regions for each in region.levels.polygons)
    )

    def step(state: Vector) -> Vector:
        controller.release()  # so that each is an emergency's first step, which also finds the region
        return controller.input(state)

    problems = []
    for state in states:
        answer, region = step(state), design.regions[controller.region]
        asked = region.input + design.feedback.gain @ (state - region.state)
        problems.append((state, asked, region.levels[max(controller.level - 1, 0)]))
        assert np.abs(solve(*problems[-1]) - answer).max() < 0.01, "the two do not solve the same problem"

    def slowest(call: Callable[..., object], cases: list[tuple[object, ...]]) -> float:
        times = []
        for case in cases:
            began = time.perf_counter()
            call(*case)
            times.append(time.perf_counter() - began)
        return 1e6 * float(np.percentile(times, 99))

    singly = [(state,) for state in states]
    compare(
        "99th percentile of an emergency step, cvxpy",
        lambda: slowest(step, singly),
        lambda: slowest(solve, problems),
        "us",
        5,
    )
