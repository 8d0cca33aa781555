"""The picture of a recorded log: each column against its limits, and where each phase began."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from safetrack.recording.logbook import Logbook
from safetrack.viewing.style import BLUE, GREEN, SKY, axis_title, paper_style, save_figure
from safetrack_common.sets.polytopes import Matrix

_MOST_PANELS = 12


def write_log_picture(
    book: Logbook, names: list[str], phases: dict[int, str], band: Matrix | None, path: Path
) -> None:
    """`names` are of the measured values and the inputs. `band` is what a design from the log can hold."""
    p, m = len(book.measured), len(book.inputs)
    rows = np.array([np.append(y, u[:m]) for y, u in zip(book.readings, book.driving, strict=False)])
    limits = np.vstack([book.measured.box, book.inputs.box])
    shown = [*range(min(p, max(_MOST_PANELS - m, _MOST_PANELS // 2))), *range(p, p + m)][:_MOST_PANELS]
    with paper_style():
        figure = Figure(figsize=(9, 1.6 + 1.7 * len(shown)), layout="constrained")
        panels = figure.subplots(len(shown), sharex=True)
        for index, panel in zip(shown, panels, strict=True):
            if band is not None and index < p:
                panel.axhspan(
                    *band[index], color=SKY, alpha=0.25, linewidth=0, label="what the design can hold"
                )
            panel.plot(rows[:, index], color=BLUE if index < p else GREEN, linewidth=0.6)
            panel.hlines(limits[index], 0, len(rows), color="0.45", linewidth=1.6, label="limit")
            for start in phases:
                panel.axvline(start, color="0.6", linewidth=0.6, linestyle=":")
            panel.set_ylabel(axis_title(names[index], 1.6))
            panel.margins(x=0)
        roomy = {
            a: name
            for (a, name), b in zip(phases.items(), [*list(phases)[1:], len(rows)], strict=False)
            if b - a > len(rows) / 14
        }
        top = panels[0].secondary_xaxis("top")
        top.set_xticks(list(roomy), list(roomy.values()), rotation=20, ha="left", fontsize="small")
        panels[-1].set_xlabel("Step")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
        save_figure(figure, path)
