"""A campaign's results as tables: one row for each run, and the means of each variant."""

import csv
import io
import math
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

from scipy.special import stdtrit

from safetrack.campaigns.plan import Job, Plan, inline
from safetrack.campaigns.store import Store
from safetrack.campaigns.work import BREACHES, MEASURES, Result
from safetrack.logs.sheet import looks_numeric
from safetrack_common.files import replacing

RUNS, MEANS = "runs.csv", "means.csv"
STATUSES = ("safe", "violated", "failed")


@dataclass
class Mean:
    """Welford's running mean and variance."""

    count: int = 0
    mean: float = 0.0
    _squares: float = 0.0

    def add(self, value: float) -> None:
        self.count += 1
        step = value - self.mean
        self.mean += step / self.count
        self._squares += step * (value - self.mean)

    @property
    def value(self) -> float | None:
        return self.mean if self.count else None

    @property
    def half_width(self) -> float | None:
        """Of Student's 95 % confidence interval."""
        if self.count < 2:
            return None
        return float(stdtrit(self.count - 1, 0.975)) * math.sqrt(
            self._squares / (self.count - 1) / self.count
        )

    def __str__(self) -> str:
        return (
            "-"
            if not self.count
            else f"{self.mean:.4f}" + (f" +- {self.half_width:.2g}" if self.count > 1 else "")
        )


@dataclass
class Tally:
    """One variant's runs."""

    statuses: Counter[str] = field(default_factory=Counter)
    totals: Counter[str] = field(default_factory=Counter)
    runs_with: Counter[str] = field(default_factory=Counter)  # in which a measure is above 0
    uncovered: int = 0  # runs that breached a guarantee, but also broke the noise bound
    means: defaultdict[str, Mean] = field(default_factory=lambda: defaultdict(Mean))


def tally(plan: Plan, store: Store) -> list[Tally]:
    """Draws under one seed share their data and noise, so they count as one sample, unless it is the only seed."""
    tallies, together = [Tally() for _ in plan.variants], plan.draws if plan.seeds > 1 else 1
    for sample, entries in groupby(store.results(len(plan)), lambda entry: entry[0] // together):
        own, within = tallies[sample * together // plan.draws % len(tallies)], defaultdict[str, Mean](Mean)
        for _, result in entries:
            own.statuses[result["status"]] += 1
            for name in MEASURES:
                if result.get(name) is not None:
                    within[name].add(result[name])
                    own.totals[name] += result[name]
                    own.runs_with[name] += result[name] > 0
            breached = result["status"] == "violated" or any(map(result.get, BREACHES))
            own.uncovered += bool(breached and result["left_model_steps"])
        for name, mean in within.items():
            own.means[name].add(mean.mean)
    return tallies


def repeat_command(plan: Plan, job: Job, result: Result) -> str | None:
    """None where the scenario or its code exists only in the Python program that made it."""
    variant = plan.variants[job.variant]
    if variant.overrides is None:
        return None
    settings = variant.overrides | job.settings | ({"plant.x0": result["x0"]} if "x0" in result else {})
    words = ["safetrack", "run", str(variant.source), "--seed", str(job.scenario.seed)]
    for key, value in settings.items():
        words += ["--set", f"{key}={inline(value)}"]
    return shlex.join([*words, "--out", f"runs/row-{job.row}"])


def run_rows(plan: Plan, results: Iterable[tuple[int, Result]]) -> Iterator[list[Any]]:
    """The header of runs.csv, then its rows."""
    yield ["row", *plan.variants[0].columns, "seed", "draw", "status", *MEASURES, "failure", "command"]
    for row, result in results:
        job = plan.job(row)
        place = [row, *plan.variants[job.variant].columns.values(), job.scenario.seed, job.draw]
        yield [*place, *map(result.get, ("status", *MEASURES, "failure")), repeat_command(plan, job, result)]


def mean_rows(plan: Plan, tallies: list[Tally]) -> Iterator[list[Any]]:
    """The header of means.csv, then its rows."""
    figures = [f"{name}_{part}" for name in MEASURES for part in ("mean", "ci95")]
    yield [*plan.variants[0].columns, *STATUSES, *figures]
    for variant, own in zip(plan.variants, tallies, strict=True):
        means = [each for name in MEASURES for each in (own.means[name].value, own.means[name].half_width)]
        yield [*variant.columns.values(), *(own.statuses[status] for status in STATUSES), *means]


def overview(plan: Plan, tallies: list[Tally]) -> Iterator[list[str]]:
    """The header and the rows of the short table for a terminal or a notebook."""
    means = {"tracking_error": "Tracking error", "emergency_steps": "Emergency steps"}
    if any(each.scenario.defence.fallback == "setpoint" for each in plan.variants):
        means["local_steps"] = "Local steps"
    if any(each.scenario.defence.has_other_filter for each in plan.variants):
        means["filtered_steps"] = "Filtered steps"
    yield [*plan.variants[0].columns, "Runs", "Failed", "Violated", "False alarms", *means.values()]
    for variant, own in zip(plan.variants, tallies, strict=True):
        counts = own.statuses.total(), own.statuses["failed"], own.statuses["violated"]
        figures = *counts, own.totals["false_alarms"], *(own.means[name] for name in means)
        yield [*variant.columns.values(), *map(str, figures)]


def write_tables(folder: Path, plan: Plan, store: Store, tallies: list[Tally]) -> None:
    write_csv(folder / RUNS, run_rows(plan, store.results(len(plan))))
    write_csv(folder / MEANS, mean_rows(plan, tallies))


def write_csv(path: Path, rows: Iterable[list[Any]]) -> None:
    with replacing(path) as file, io.TextIOWrapper(file, "utf-8", errors="replace", newline="") as text:
        csv.writer(text).writerows([_as_text(cell) for cell in row] for row in rows)


def _as_text(cell: Any) -> Any:
    """A leading quote keeps a spreadsheet from taking a user's words for a formula."""
    risky = isinstance(cell, str) and cell.lstrip()[:1] in ("=", "+", "-", "@") and not looks_numeric(cell)
    return f"'{cell}" if risky else cell
