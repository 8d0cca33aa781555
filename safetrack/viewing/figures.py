"""The paper's plots, for print: states and inputs over time, the state plane, and a comparison."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from safetrack.results.stored import StoredRun
from safetrack.results.trace import Trace
from safetrack.viewing.bench_panels import draw_hidden, fault_lanes, hidden_titles
from safetrack.viewing.comparing import plant_groups
from safetrack.viewing.outlines import Outlines, Pair, PlaneProjector
from safetrack.viewing.payload import is_scored, names, step_length, telling_pair, violations
from safetrack.viewing.report import labels
from safetrack.viewing.style import (
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    SKY,
    VERMILLION,
    axis_title,
    paper_style,
    printable,
    save_figure,
)
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Limits

_WIDTH = 7.0  # inches: two columns of a journal
_LEGEND_LETTERS = 100  # in a row of the legend, where each entry's sample and gap count as 8
_GREY = "0.45"
_LINES = ((BLUE, "-"), (ORANGE, "--"), (GREEN, "-."), (PURPLE, ":"), (SKY, "-"), (VERMILLION, "--"))


def write_figures(runs: list[StoredRun], folder: Path, suffix: str) -> list[Path]:
    written = []
    with paper_style():
        for name, figure in _figures(runs):
            written.append(folder / f"{name}.{suffix}")
            save_figure(figure, written[-1])
    return written


def _blank() -> Figure:
    return Figure(layout="constrained")


def _figures(runs: list[StoredRun]) -> Iterator[tuple[str, Figure]]:
    traced = [(run, run.trace, label) for run, label in zip(runs, labels(runs), strict=True) if run.trace]
    for index, (run, trace, _) in enumerate(traced, 1):
        prefix = f"{index}-" if len(runs) > 1 else ""
        yield f"{prefix}states", run_figure(_blank(), trace, run.scenario, run.design, inputs=False)
        yield f"{prefix}inputs", run_figure(_blank(), trace, run.scenario, run.design, states=False)
        if run.design and (n := trace.x.shape[1]) > 1:
            titles = names(run.scenario, n, 0, run.design)[0]
            pair = telling_pair(n, run.scenario, run.design, trace)
            yield f"{prefix}plane", design_figure(_blank(), run.design, titles, pair, trace)
    plants = plant_groups([run for run, _, _ in traced])
    alike = [(trace, label) for (_, trace, label), plant in zip(traced, plants, strict=True) if plant == 0]
    if len(alike) > 1:  # only runs of the first one's plant
        yield "comparison", _comparison(alike, traced[0][0])


def run_figure(
    figure: Figure,
    trace: Trace,
    scenario: Scenario | None,
    design: Design | None,
    states: bool = True,
    inputs: bool = True,
) -> Figure:
    """A panel for each state and input, and for a detector's score, above the timeline."""
    of_states, of_inputs = names(scenario, trace.x.shape[1], trace.u.shape[1], design)
    scored = states and scenario is not None and is_scored(scenario)
    of_disturbances = scenario.disturbance_names[: trace.d.shape[1]] if scenario else []
    titles = []
    if states:
        titles += of_states + of_disturbances + hidden_titles(trace, scenario)
    if inputs:
        titles += of_inputs
    if scored:
        titles.append("Score")
    lanes = fault_lanes(trace, scenario) | _lanes(trace, design)
    panels = _stack(figure, titles, scenario, 0.2 * len(lanes))
    rest = iter(panels)
    if states:
        for i in range(len(of_states)):
            _state(next(rest), trace, i, design)
        for i in range(len(of_disturbances)):
            _disturbance(next(rest), trace, i, design)
        if hidden_titles(trace, scenario):
            draw_hidden(next(rest), trace)
    if inputs:
        for i in range(len(of_inputs)):
            _input(next(rest), trace, i, design)
    if scored and scenario:
        _score(next(rest), trace, scenario.defence.threshold)
    _timeline(next(rest), lanes)
    panels[0].set_xlim(0, max(len(trace) - 1, 1))
    return _with_legend(figure, panels)


def _stack(figure: Figure, titles: list[str], scenario: Scenario | None, below: float = 0) -> list[Axes]:
    """One panel for each title, and one of the height `below`."""
    height = 1.5 if len(titles) <= 4 else 0.9
    heights = [height] * len(titles)
    if below:
        heights.append(below)
    figure.set_size_inches(_WIDTH, 1.3 + sum(heights))
    panels = list(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])
    for panel, title in zip(panels, titles, strict=False):
        panel.set_ylabel(axis_title(title, height))
        panel.margins(x=0)
    panels[-1].set_xlabel("Step")
    seconds, stated = step_length(scenario) if scenario else (1.0, False)
    if stated:
        scale = (lambda steps: np.multiply(steps, seconds), lambda time: np.divide(time, seconds))
        panels[0].secondary_xaxis("top", functions=scale).set_xlabel("Time (s)")
    return panels


def _limit(panel: Axes, limits: Limits | None, index: int, true: Any) -> None:
    """The scale follows the limits and the true values, never a forgery."""
    if limits is None:
        return
    low, high, room = limits.low[index], limits.high[index], 0.15 * limits.radius[index]
    for edge in (low, high):
        panel.axhline(edge, color=_GREY, linewidth=1.6, label="limit")
    seen = np.clip(np.nan_to_num(true[:, index], nan=low), low - 30 * room, high + 30 * room)
    panel.set_ylim(min(low, seen.min()) - room, max(high, seen.max()) + room)


def _reference(panel: Axes, trace: Trace, i: int) -> None:
    panel.step(trace.k, trace.r[:, i], "k--", where="post", linewidth=0.9, label="reference")


def _state(panel: Axes, trace: Trace, i: int, design: Design | None) -> None:
    _limit(panel, design.measured if design else None, i, trace.x)
    for edge in design.evidence.measured[i] if design and design.evidence and design.evidence.binding else ():
        panel.axhline(edge, color=_GREY, linewidth=0.8, linestyle=":", label="range of the data")
    low, high = trace.set_low[:, i], trace.set_high[:, i]
    panel.fill_between(trace.k, low, high, color=SKY, alpha=0.5, label="supervisor's set")
    if not np.isnan(told := trace.setpoint[:, i]).all():
        panel.step(trace.k, told, where="post", color=ORANGE, linewidth=3, alpha=0.6, label="set-point")
    _reference(panel, trace, i)
    panel.plot(trace.k, trace.y[:, i], ":", color=VERMILLION, label="received")
    panel.plot(trace.k, trace.x[:, i], color=BLUE, label="true")
    if (broken := trace.left_model == 1).any():
        panel.plot(trace.k[broken], trace.x[broken, i], "kx", markersize=4, label="bound broken")


def _disturbance(panel: Axes, trace: Trace, i: int, design: Design | None) -> None:
    _limit(panel, design.disturbances if design else None, i, trace.d)
    panel.plot(trace.k, trace.d_received[:, i], ":", color=VERMILLION, label="received")
    panel.plot(trace.k, trace.d[:, i], color=BLUE, label="true")


def _input(panel: Axes, trace: Trace, i: int, design: Design | None) -> None:
    _limit(panel, design.inputs if design else None, i, trace.u)
    panel.step(trace.k, trace.u_sent[:, i], "--", where="post", color=GREEN, label="sent")
    panel.step(trace.k, trace.u_received[:, i], ":", where="post", color=VERMILLION, label="received")
    panel.step(trace.k, trace.u[:, i], where="post", color=BLUE, label="applied")


def _score(panel: Axes, trace: Trace, threshold: float | None) -> None:
    """A forgery's score can dwarf the threshold, so it is cut off at the top, and marked there."""
    score, top = trace.score, np.inf
    if threshold is not None:
        panel.axhline(threshold, color=ORANGE, linestyle="--", label="threshold")
        least = float(np.min(score, initial=min(0.0, threshold), where=np.isfinite(score)))
        top = threshold + 2 * (threshold - least or 1)
    panel.plot(trace.k, np.minimum(score, top), color=PURPLE, linewidth=0.9, label="score")
    if (over := score > top).any():
        label = f"score off the scale, up to {score[over].max():.3g}"
        panel.plot(trace.k[over], np.full(over.sum(), top), "^", color="black", markersize=3, label=label)


def _lanes(trace: Trace, design: Design | None) -> dict[str, tuple[Any, str]]:
    late = (trace.measurement_delivery == "late") | (trace.actuation_delivery == "late")
    rare = {
        "To set-point": (trace.plant_mode == "local", GREEN),
        "Filtered": (trace.plant_mode == "filtered", GREEN),
        "Late": (late, _GREY),
        "Bound broken": (trace.left_model == 1, "black"),
        "Not recorded": (~trace.recorded, _GREY),
        "Alarm unknown": (~trace.controller_recorded, _GREY),
        "Attack unknown": (~trace.attacks_recorded, _GREY),
    }
    return {
        "Attack": ((trace.measurement_attacked == 1) | (trace.actuation_attacked == 1), VERMILLION),
        "Alarm": (trace.alarm == 1, ORANGE),
        "Emergency": (trace.plant_mode == "emergency", PURPLE),
        **{name: lane for name, lane in rare.items() if lane[0].any()},
        "Violation": (violations(trace, design), "black"),
    }


def _timeline(panel: Axes, lanes: dict[str, tuple[Any, str]]) -> None:
    for row, (flags, colour) in enumerate(lanes.values()):
        starts, ends = np.flatnonzero(np.diff(flags, prepend=0, append=0)).reshape(-1, 2).T
        bars = list(zip(starts, ends - starts, strict=True))
        panel.broken_barh(bars, (row - 0.3, 0.6), color=colour, linewidth=0.5)  # the edge shows a single step
    panel.set_yticks(range(len(lanes)), list(lanes))
    panel.set_ylim(len(lanes) - 0.5, -0.5)


def _with_legend(figure: Figure, panels: list[Axes]) -> Figure:
    entries = {
        label: handle
        for each in panels
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
    }
    columns = min(5, max(1, _LEGEND_LETTERS // (8 + max(map(len, entries), default=0))))
    figure.legend(entries.values(), list(entries), loc="outside upper center", ncols=columns)
    return figure


def design_figure(
    figure: Figure, design: Design, titles: list[str], pair: Pair, trace: Trace | None = None
) -> Figure:
    """The design's sets in a plane, with a run's path if there is one. The sets of a single state are bars."""
    panel, outlines, columns = figure.subplots(), PlaneProjector(design).project(pair), list(pair)
    panel.set_xlabel(axis_title(titles[pair[0]], _WIDTH - 1))
    panel.grid(False)
    if pair[0] == pair[1]:
        figure.set_size_inches(_WIDTH, 1.6 + 0.3 * len(outlines.regions))
        _bars(panel, outlines)
        return _with_legend(figure, [panel])
    figure.set_size_inches(_WIDTH, 5.2)
    panel.set_ylabel(axis_title(titles[pair[1]], 4))
    _polygons(panel, outlines)
    if trace:
        panel.plot(*trace.x[:, columns].T, color=BLUE, label="true")
        panel.plot(*np.unique(trace.r[:, columns], axis=0).T, "k*", label="references")
        panel.autoscale_view()
        panel.set(xlim=panel.get_xlim(), ylim=panel.get_ylim())
        forged = np.where(trace.measurement_attacked[:, None] == 1, trace.y[:, columns], np.nan)
        panel.plot(*forged.T, ":", color=VERMILLION, label="received")
    return _with_legend(figure, [panel])


def _polygons(panel: Axes, outlines: Outlines) -> None:
    panel.fill(*outlines.safe.T, color=GREEN, alpha=0.08, label="safe set")
    for region in outlines.regions:
        assert region.cell is not None
        terminal, *levels = outlines.levels(region)
        (cell,) = panel.fill(*region.cell.T, fill=False, color=GREEN, linewidth=0.8, label="cells")
        for level in levels:
            (outline,) = panel.fill(*level.T, fill=False, color=SKY, linewidth=0.5, label="levels")
            outline.set_clip_path(cell)
        panel.fill(*terminal.T, facecolor=(PURPLE, 0.12), edgecolor=PURPLE, linewidth=0.8)
        panel.plot(*region.centre, "D", color=PURPLE, markersize=4, label="terminal sets")
    panel.fill(*outlines.limits.T, fill=False, color=_GREY, linewidth=1.6, label="limits")


def _bars(panel: Axes, outlines: Outlines) -> None:
    panel.axvspan(outlines.safe.min(), outlines.safe.max(), color=GREEN, alpha=0.08, label="safe set")
    for row, region in enumerate(outlines.regions):
        assert region.cell is not None
        terminal = outlines.levels(region)[0]
        panel.hlines(row, region.cell.min(), region.cell.max(), color=GREEN, label="cells")
        panel.hlines(row, terminal.min(), terminal.max(), color=PURPLE, linewidth=8, alpha=0.6)
        panel.plot(region.centre[0], row, "D", color=PURPLE, markersize=4, label="terminal sets")
    for edge in (outlines.limits.min(), outlines.limits.max()):
        panel.axvline(edge, color=_GREY, linewidth=1.6, label="limits")
    panel.set(ylabel="Region", yticks=range(len(outlines.regions)), ylim=(-0.6, len(outlines.regions) - 0.4))


def _comparison(traces: list[tuple[Trace, str]], first: StoredRun) -> Figure:
    figure, true = _blank(), np.vstack([each.x for each, _ in traces])
    panels = _stack(figure, names(first.scenario, true.shape[1], 0, first.design)[0], first.scenario)
    for i, panel in enumerate(panels):
        _limit(panel, first.design.measured if first.design else None, i, true)
        _reference(panel, traces[0][0], i)
        for place, (trace, label) in enumerate(traces):
            colour, dashes = _LINES[place % len(_LINES)]
            shown = f" {printable(label)}"  # a leading _ would hide it
            panel.plot(trace.k, trace.x[:, i], dashes, color=colour, label=shown)
    return _with_legend(figure, panels)
