"""How the cost grows with the number of stations, and what an attack on one car costs those ahead of it.

docs/reference/figures.md has the method.

python benchmarks/stations.py [COUNT...]
python benchmarks/stations.py --platoon SEEDS
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads

import argparse
import resource
import tempfile
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import safetrack
from safetrack.api.nodes import Nodes
from safetrack.preparing.station_designs import design_scenario
from safetrack_common.scenario.schema import Scenario

_STEPS = 200


def chain(count: int, pull: float = 0.1, **keys: Any) -> Scenario:
    """Rooms in a row, each with its own heater. Each reads the room before it, and is not told of the next."""
    names = [f"room{each + 1}" for each in range(count)]
    A = 0.8 * np.eye(count) + pull * np.eye(count, k=-1) + 0.01 * np.eye(count, k=1)
    stations = [
        {
            "name": name,
            "states": [i + 1],
            "inputs": [i + 1],
            "reads": [i] if i else [],
            "neighbours": names[max(i - 1, 0) : i + 2],
        }
        for i, name in enumerate(names)
    ]
    tables = {
        "name": "chain",
        "steps": _STEPS,
        "plant": {"A": A, "B": 0.3 * np.eye(count), "x0": [0] * count},
        "limits": {"x": [[-1, 1]] * count, "u": [[-1, 1]] * count, "w": [[-0.002, 0.002]] * count},
        "data": {"trajectories": 100, "samples": 2},
        "station": stations,
        "reference": [0.5] * count,
    }
    return safetrack.make_scenario(**tables | keys)


def _costs(count: int) -> list[float]:
    """Processor time, which other work on the machine changes least. Memory is in MB."""
    with tempfile.TemporaryDirectory(prefix="safetrack-") as folder:
        os.environ["SAFETRACK_CACHE"] = folder
        safetrack.run(chain(2))  # so that no import is timed
        scenario, began = chain(count, seed=1), time.process_time()
        design, _ = design_scenario(scenario, side_by_side=False)
        designed = time.process_time()
        assert safetrack.run(scenario, design).safe
        runs = timeit.repeat(
            lambda: safetrack.run(scenario, design), timer=time.process_time, repeat=5, number=1
        )
        step = min(runs) / _STEPS
        most = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        return [
            designed - began,
            1e3 * step,
            most,
            _memory_of_nodes(chain(count, steps=10**5), design, folder),
        ]


def _memory_of_nodes(scenario: Scenario, design: Any, folder: str) -> float:
    nodes = Nodes(Path(folder, "nodes"), scenario, design)
    nodes.timeout = 600
    try:
        nodes.start_all()
        assert nodes.wait_for(5).safe
        return (
            sum(psutil.Process(each.pid).memory_full_info().pss for each in nodes.processes.values()) / 2**20
        )
    finally:
        nodes.close()


def growth(counts: list[int]) -> None:
    print("stations  design (s)  step (ms)  one process (MB)  all nodes (MB)")
    rows = []
    for count in counts:
        with ProcessPoolExecutor(1) as fresh:
            rows.append(fresh.submit(_costs, count).result())
        print(f"{count:8}", *(f"{each:12.2f}" for each in rows[-1]), flush=True)
    print("  growth", *(f"{each:12.1f}" for each in np.divide(rows[-1], rows[0])))


def platoon(seeds: int) -> None:
    design = safetrack.design("platoon")
    for seed in range(1, seeds + 1):
        attacked, calm = (
            safetrack.run(safetrack.load_scenario("platoon", {"seed": seed} | keys), design).summary[
                "stations"
            ]
            for keys in ({}, {"attack": []})
        )
        ratios = (
            f"{name} {attacked[name]['tracking_error'] / calm[name]['tracking_error']:.3f}" for name in calm
        )
        print(f"seed {seed}: error as a multiple of that with no attack:", *ratios)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[4, 16, 64])
    parser.add_argument("--platoon", type=int, metavar="SEEDS")
    options = parser.parse_args()
    platoon(options.platoon) if options.platoon else growth(options.counts)
