"""The picture of a fit: logged and predicted values, the band that the guarantees count on, and the breaks."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure, SubFigure

from safetrack.running.replay import Fit
from safetrack.viewing.curves import ShownCurve
from safetrack.viewing.style import BLUE, SKY, VERMILLION, axis_title, paper_style, printable, save_figure

_MOST_SHOWN = 8
_CURVES_IN_A_ROW = 3


def write_fit(fit: Fit, names: list[str], path: Path, curves: Sequence[ShownCurve] = ()) -> None:
    """Draws the fit, and any curves below it. Of many values it shows those that come nearest to their bound."""
    sizes, title = fit.sizes, "Step of the data"
    shown = np.sort(np.argsort(-sizes.max(axis=0), kind="stable")[:_MOST_SHOWN])
    steps = np.arange(1, len(sizes) + 1)
    if fit.places and len({file for file, _ in fit.places}) == 1:
        lines = np.array([line for _, line in fit.places])
        if (np.diff(lines) > 0).all():
            steps, title = lines, f"Line of {Path(fit.places[0][0]).name}"
    with paper_style():
        heights = [0.9 + 2.9 * len(shown), 2.6 * math.ceil(len(curves) / _CURVES_IN_A_ROW)]
        figure = Figure(figsize=(9, sum(heights)), layout="constrained")
        upper: Figure | SubFigure = figure
        if curves:
            grid = figure.add_gridspec(2, height_ratios=heights)
            upper = figure.add_subfigure(grid[0])
            _draw_curves(figure.add_subfigure(grid[1]), curves)
        panels = upper.subplots(2 * len(shown), sharex=True, height_ratios=[1.7, 1] * len(shown))
        for index, values, errors in zip(shown, panels[::2], panels[1::2], strict=True):
            logged, predicted, broken = fit.logged[:, index], fit.predicted[:, index], sizes[:, index] > 1
            for panel, zero in ((values, 0 * predicted), (errors, predicted)):
                band = fit.low[:, index] - zero, fit.high[:, index] - zero
                panel.fill_between(steps, *band, color=SKY, alpha=0.35, linewidth=0, label="band")
                panel.plot(steps, logged - zero, color="0.15", linewidth=0.6, label="logged")
                panel.plot(steps, predicted - zero, color=BLUE, linewidth=1, label="predicted")
                label = f"breaks the bound ({(sizes > 1).any(axis=1).sum():,})"
                panel.plot(
                    steps[broken], (logged - zero)[broken], "x", color=VERMILLION, markersize=4, label=label
                )
            values.set_ylabel(axis_title(names[index], 1.8))
            errors.set_ylabel("error")
        panels[-1].set_xlabel(printable(title))
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
        save_figure(figure, path)


def _draw_curves(figure: SubFigure, curves: Sequence[ShownCurve]) -> None:
    rows = math.ceil(len(curves) / _CURVES_IN_A_ROW)
    for place, curve in enumerate(curves, 1):
        panel = figure.add_subplot(rows, _CURVES_IN_A_ROW, place)
        panel.plot(*curve.whole[[0, -1]].T, color="0.6", linewidth=0.8, label="no curve")
        panel.plot(*curve.whole.T, color=BLUE, linestyle=":", label="beyond the log")
        panel.plot(*curve.covered.T, color=BLUE, linewidth=2, label="fitted curve")
        panel.set(xlabel=axis_title(curve.name, 2.4), ylabel="straightened")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=3)
