"""How each detector of a comparison did: the tables and the picture."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from safetrack.campaigns.detectors.trials import ComparisonPlan
from safetrack.campaigns.plan import inline
from safetrack.campaigns.store import Store
from safetrack.campaigns.tables import write_csv
from safetrack.viewing.style import (
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    SKY,
    VERMILLION,
    paper_style,
    printable,
    save_figure,
)

TABLE, ATTACKS, PICTURE = "detectors.csv", "attacks.csv", "detectors.png"
_MARKS = ((BLUE, "o"), (VERMILLION, "s"), (GREEN, "^"), (PURPLE, "D"), (ORANGE, "v"), (SKY, "P"))


@dataclass(frozen=True)
class DetectorResult:
    detector: str
    asked_rate: float | None
    threshold: float | None
    false_alarm_rate: float | None  # of the steps with no attack
    detection_rate: float | None  # of the attacks, within the window
    chance_rate: float | None  # of the same windows, with no attack
    mean_delay: float | None  # in steps, of those that were detected
    undetected_harm: float | None  # the largest, in half-ranges
    failure: str | None = None  # why it has no figures


def results_of(plan: ComparisonPlan, store: Store) -> list[DetectorResult]:
    """A detector that failed in any run gets no figures: those of the other runs would flatter it."""
    played = [result for _, result in store.results(len(plan)) if "failure" not in result]
    failures = [
        each.failure
        or next(filter(None, (r["detector_failures"][i] for r in played if "detector_failures" in r)), None)
        for i, each in enumerate(plan.detectors)
    ]
    attacked, firsts = [r for r in played if r["touched"]], [r for r in played if "tailored" in r]
    return [
        DetectorResult(
            each.label, each.rate, each.defence.threshold, None, None, None, None, None, failures[i]
        )
        if failures[i]
        else DetectorResult(
            each.label,
            each.rate,
            each.defence.threshold,
            _mean([r["false_alarms"][i] / r["calm_steps"] for r in firsts]),
            _mean([r["delays"][i] is not None for r in attacked]),
            _mean([r["by_chance"][i] for r in attacked]),
            _mean([r["delays"][i] for r in attacked if r["delays"][i] is not None]),
            max([r["harms"][i] for r in attacked] + [r["tailored"][i] for r in firsts], default=None),
        )
        for i, each in enumerate(plan.detectors)
    ]


def failures(table: list[DetectorResult]) -> list[str]:
    """A sentence for each detector that has no figures."""
    causes = {each.detector: each.failure for each in reversed(table) if each.failure}
    return [f"{label} is left out: {cause.rstrip('.')}." for label, cause in reversed(causes.items())]


def _mean(values: list[float]) -> float | None:
    return float(np.mean(values)) if values else None


def write_results(folder: Path, plan: ComparisonPlan, store: Store, table: list[DetectorResult]) -> None:
    def attacks() -> Iterator[list[Any]]:
        yield ["row", "seed", "kind", "start", "value", "detector", "asked_rate", "delay", "harm"]
        for row, result in store.results(len(plan)):
            scenario = plan.job(row).scenario
            drawn = scenario.attack[0]
            place = [
                row,
                scenario.seed,
                drawn.kind,
                result.get("start", drawn.start),
                drawn.value and inline(drawn.value),
            ]
            for i, each in enumerate(plan.detectors if result.get("touched") else ()):
                if not table[i].failure:
                    yield [*place, each.label, each.rate, result["delays"][i], result["harms"][i]]

    write_csv(
        folder / TABLE, [[each.name for each in fields(DetectorResult)], *map(list, map(astuple, table))]
    )
    write_csv(folder / ATTACKS, attacks())
    with paper_style():
        save_figure(draw_results(Figure(layout="constrained"), table, plan.window), folder / PICTURE)


def draw_results(figure: Figure, table: list[DetectorResult], window: int) -> Figure:
    shown = {
        "detection_rate": f"Attacks detected within {window} steps",
        "mean_delay": "Mean delay of those detected (steps)",
        "undetected_harm": "Largest undetected harm (half-ranges)",
    }
    figure.set_size_inches(12, 3.9)
    table = [each for each in table if not each.failure]
    panels = figure.subplots(1, len(shown), sharex=True)
    least = min((each.false_alarm_rate for each in table if each.false_alarm_rate), default=1e-3)
    for panel, (name, title) in zip(panels, shown.items(), strict=True):
        for place, label in enumerate(dict.fromkeys(each.detector for each in table)):
            own = [each for each in table if each.detector == label]
            colour, mark = _MARKS[place % len(_MARKS)]
            rates, values = np.array([[each.false_alarm_rate, getattr(each, name)] for each in own], float).T
            panel.plot(rates, values, marker=mark, color=colour, label=f" {printable(label)}", clip_on=False)
            if name == "detection_rate":
                panel.plot(rates, np.array([each.chance_rate for each in own], float), ":", color=colour)
        # The set's rate is 0.
        panel.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=0.5)
        panel.set(xlabel="False alarms per step, with no attack", ylabel=title)
        panel.xaxis.set_major_formatter("{x:g}")
        panel.set_ylim(0, 1 if name == "detection_rate" else None)
    panels[0].plot([], [], ":", color="grey", label="by chance")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure
