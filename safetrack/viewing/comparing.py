"""Which runs can share a plot, and which can be ranked against each other."""

from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from safetrack.results.stored import StoredRun
from safetrack_common.scenario.paths import with_paths


def plant_groups(runs: list[StoredRun]) -> list[int]:
    """For each run, the first that has the same plant within the same limits."""
    return _groups(runs, _plant)


def task_groups(runs: list[StoredRun]) -> list[int]:
    """Like `plant_groups`, but the references and the length must agree too. Only then do tracking errors compare."""
    return _groups(
        runs, lambda run: run.scenario and (_plant(run), run.scenario.reference, run.scenario.steps)
    )


def _groups(runs: list[StoredRun], key: Callable[[StoredRun], object]) -> list[int]:
    """A run whose scenario is missing is a group of its own."""
    keys = [key(run) for run in runs]
    return [index if each is None else keys.index(each) for index, each in enumerate(keys)]


def _plant(run: StoredRun) -> object:
    """What makes two runs' plants the same.

    The start and the noise may differ, and each run's folder has its own copy of the files.
    """
    if run.scenario is None:
        return None
    scenario = with_paths(run.scenario, lambda name: Path(name).name)
    plant = replace(scenario.plant, x0=None, noise="uniform", sigmas=None, w=None, v=None, d=None, rest=None)
    is_drawn_from_the_log = not plant.A and not plant.external
    limits = scenario.limits
    return plant, scenario.data.files if is_drawn_from_the_log else None, limits.x, limits.y, limits.u
