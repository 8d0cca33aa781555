"""The safety filters and no defence, on the same seeds and attacks.

`python benchmarks/filters.py [RUNS] [FILE.png]`
"""

import logging
import sys
import time

import numpy as np
from matplotlib.figure import Figure
from msgspec.structs import replace

import safetrack
from safetrack.scenarios.draws import Family, draw_attacks
from safetrack.viewing.style import BLUE, GREEN, ORANGE, VERMILLION, paper_style

PLANTS = ["cstr", "tanks", "batch_reactor", "aircraft"]
DEFENCES = {
    "verifier": ({"defence.filter": "verifier"}, BLUE),
    "barrier": ({"defence.filter": "barrier"}, GREEN),
    "predictive": ({"defence.filter": "predictive"}, ORANGE),
    "no defence": ({"defence.mode": "none"}, VERMILLION),
}
MEASURES = ["Runs with a violation, %", "Tracking error, half-ranges", "Steps changed, %", "Time a step, ms"]
FAMILY = Family(sizes=(0.05, 2.0))


def measures(name, keys, seed):
    scenario = safetrack.load_scenario(name, {"seed": seed, "data.seed": 0} | keys)
    design, rng = safetrack.design(scenario), np.random.default_rng(seed)
    attacks = draw_attacks(FAMILY, scenario.steps, design.measured, design.inputs, rng)
    began = time.process_time()
    run = safetrack.run(replace(scenario, attack=attacks), design)
    seconds, trace = time.process_time() - began, run.trace
    # Cut at the whole range, or one undefended plant that runs away would be the whole mean.
    error = np.linalg.norm((trace.x - trace.r) / design.measured.radius, axis=1).clip(max=2).mean()
    changed = (trace.u != trace.u_received).any(axis=1).mean()
    return 100 * (not run.safe), error, 100 * changed, 1e3 * seconds / len(trace)


def compare(runs):
    """[plant, defence, measure]. The defences take turns on each seed, so that all meet the same machine."""
    measures("cstr", DEFENCES["barrier"][0], 0)  # so that no time includes an import
    rows = [
        [[measures(name, keys, seed) for keys, _ in DEFENCES.values()] for seed in range(runs)]
        for name in PLANTS
    ]
    return np.mean(rows, axis=1)


def draw(means):
    figure = Figure(figsize=(8, 5), layout="constrained")
    for index, panel in enumerate(figure.subplots(2, 2).flat):
        for place, (label, (_, colour)) in enumerate(DEFENCES.items()):
            bars = panel.bar(
                np.arange(len(PLANTS)) + 0.2 * place, means[:, place, index], 0.2, color=colour, label=label
            )
            panel.bar_label(bars, fmt="{:.2g}", fontsize=6)
        panel.set(title=MEASURES[index], xticks=np.arange(len(PLANTS)) + 0.3, xticklabels=PLANTS)
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=len(DEFENCES))
    return figure


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    means = compare(int(sys.argv[1]) if len(sys.argv) > 1 else 25)
    for label, row in zip(DEFENCES, means.mean(axis=0), strict=True):
        print(f"{label:12}", *(f"{name}: {value:.3g};" for name, value in zip(MEASURES, row, strict=True)))
    with paper_style():
        draw(means).savefig(sys.argv[2] if len(sys.argv) > 2 else "filters.png", dpi=120)
