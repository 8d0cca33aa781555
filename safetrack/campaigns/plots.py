"""A campaign's pictures: each variant's means, and how the runs spread."""

from itertools import islice
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from safetrack.campaigns.plan import Plan
from safetrack.campaigns.store import Store
from safetrack.campaigns.tables import Tally
from safetrack.viewing.style import BLUE, VERMILLION, paper_style, printable, save_figure

_SHOWN = {
    "tracking_error": "Tracking error (mean Euclidean)",
    "closest_to_limit": "Least distance to a limit (half-ranges)",
    "emergency_steps": "Steps under the emergency controller",
}
# Rows that can still be read; bars; and runs that are read at once.
_MOST_VARIANTS, _BINS, _CHUNK = 60, 40, 1000


def label(columns: dict[str, str]) -> str:
    text = ", ".join(
        value if key in ("scenario", "case") else f"{key} = {value}" for key, value in columns.items()
    )
    return printable(text if len(text) <= 70 else text[:69] + "…")


def write_plots(folder: Path, plan: Plan, store: Store, tallies: list[Tally]) -> None:
    with paper_style():
        save_figure(_means(plan, tallies[:_MOST_VARIANTS]), folder / "means.png")
        save_figure(_spread(plan, store), folder / "spread.png")


def _means(plan: Plan, tallies: list[Tally]) -> Figure:
    figure = Figure(figsize=(13, 1.6 + 0.3 * len(tallies)), layout="constrained")
    panels = figure.subplots(1, len(_SHOWN), sharey=True)
    for panel, (name, title) in zip(panels, _SHOWN.items(), strict=True):
        means = np.array([[own.means[name].value, own.means[name].half_width or 0] for own in tallies], float)
        panel.errorbar(means[:, 0], range(len(means)), xerr=means[:, 1], fmt="o", color=BLUE, capsize=3)
        panel.axvline(0, color=VERMILLION if name == "closest_to_limit" else "grey", linewidth=1)
        panel.set_xlabel(title)
        panel.xaxis.set_major_formatter("{x:.3g}")
    panels[0].set_yticks(range(len(tallies)), [label(each.columns) for each in plan.variants[: len(tallies)]])
    panels[0].set_ylim(len(tallies) - 0.5, -0.5)
    part = f" (the first {len(tallies)} of {len(plan.variants)})" if len(tallies) < len(plan.variants) else ""
    figure.suptitle(f"Means with 95 % confidence intervals{part}")
    return figure


def _spread(plan: Plan, store: Store) -> Figure:
    """Counted in two passes, so that the runs are never all in memory."""
    figure = Figure(figsize=(13, 3.2), layout="constrained")
    for panel, (name, title) in zip(figure.subplots(1, len(_SHOWN)), _SHOWN.items(), strict=True):
        low, high = np.inf, -np.inf
        for _, result in store.results(len(plan)):
            if name in result:
                low, high = min(low, result[name]), max(high, result[name])
        if low <= high:
            edges = np.linspace(low, high + 1e-3 * max(high - low, abs(high), 1e-3), _BINS + 1)
            counts, values = np.zeros(_BINS), (r[name] for _, r in store.results(len(plan)) if name in r)
            while chunk := list(islice(values, _CHUNK)):
                counts += np.histogram(chunk, edges)[0]
            panel.stairs(counts, edges, fill=True, color=BLUE)
            panel.set(yscale="log", ylim=(0.5, max(10, 2 * counts.max())))
            panel.yaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_major_formatter("{x:.5g}")
        panel.locator_params(axis="x", nbins=5)
        panel.set(xlabel=title, ylabel="Runs")
    return figure
