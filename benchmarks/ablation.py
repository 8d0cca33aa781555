"""What each part of the design from outputs is worth: the band that it can hold with that part, and without.

python benchmarks/ablation.py [PLANT...] [--seed 0]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
import trial

from safetrack.identification.outputs import estimators
from safetrack.identification.outputs.logged import LoggedOutputs
from safetrack.identification.outputs.predictor import Replay
from safetrack.identification.outputs.search import estimators_for
from safetrack.identification.problem import OutputProblem
from safetrack.preparing.data import design_problem
from safetrack.synthesis.best_design import best_design
from safetrack.synthesis.safe_sets import backup_law


def ablate(problem: OutputProblem) -> Iterator[tuple[str, float, float]]:
    """For each part that is left out, the band and the bound as shares of the limits. With no design the band is 0."""
    logged = LoggedOutputs(problem)

    def fitted() -> list[Replay]:
        return estimators_for(logged.to_fit, None, True, len(problem.disturbances or ()))

    def sizes(found: list[Replay]) -> tuple[float, float]:
        if (design := best_design(problem, logged, found)) is None:
            return 0.0, np.nan
        limits = np.ptp(problem.measured.box, axis=1)
        return np.mean(np.ptp(design.facts.band, axis=1) / limits), np.mean(design.sensors.bound / limits)

    whole, tunings = fitted(), estimators.WITH_DRIFT
    yield "nothing", *sizes(whole)
    yield (
        "the lower orders",
        *sizes([each for each in whole if each.predictor.order == whole[-1].predictor.order]),
    )
    with patch.object(estimators, "_TO_FIT_WITH_DRIFT", estimators._TO_FIT_WITH_DRIFT[:1] * 2):
        yield "the slow fit", *sizes(fitted())
    with patch.object(backup_law, "_EVALUATIONS", 0):
        yield "the random search", *sizes(whole)
    assert len(whole) % len(tunings) == 0, "each model has an estimator of each tuning, in their order"
    for place, tuning in enumerate(tunings):
        yield str(tuning), *sizes([each for index, each in enumerate(whole) if index % len(tunings) != place])


def report(problems: dict[str, OutputProblem]) -> None:
    """A line for each part, which names the logs that lose 0.02 of band without it, or whose bound grows by a third."""
    found = {name: {part: sizes for part, *sizes in ablate(problem)} for name, problem in problems.items()}
    for part in next(iter(found.values())):
        changes = [(name, *own["nothing"], *own[part]) for name, own in found.items()]
        worse = [
            f"{name} {band:.2f} to {less:.2f} (bound {bound:.3f} to {wider:.3f})"
            for name, band, bound, less, wider in changes
            if less < band - 0.02 or 3 * wider > 4 * bound
        ]
        print(f"without {part}: {'; '.join(worse) or 'no loss'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*", default=trial.TUNED_ON + trial.HELD_BACK)
    parser.add_argument("--seed", type=int, default=0)
    options, problems = parser.parse_args(), {}
    with tempfile.TemporaryDirectory(prefix="safetrack-") as folder:
        for name in options.plants:
            trial.write_operators_log(trial.scenario_of(name), path := Path(folder) / "log.csv", options.seed)
            problems[name] = design_problem(trial.scenario_of(name, **{"data.file": str(path)}))
    report(problems)


if __name__ == "__main__":
    main()
