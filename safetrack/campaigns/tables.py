"""A campaign's results as tables: a row for each run, the means of each variant, and their differences."""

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
from safetrack.scenarios.draws import size_of
from safetrack_common.files import replacing
from safetrack_common.scenario.schema import Attack

RUNS, MEANS, DIFFERENCES = "runs.csv", "means.csv", "differences.csv"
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
        """Half the width of Student's 95 % confidence interval."""
        if self.count < 2:
            return None
        return float(stdtrit(self.count - 1, 0.975)) * math.sqrt(
            self._squares / (self.count - 1) / self.count
        )

    def __str__(self) -> str:
        if not self.count:
            return "-"
        return f"{self.mean:.4f}" if self.count == 1 else f"{self.mean:.4f} +- {self.half_width:.2g}"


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


@dataclass
class Difference:
    """One variant less another, which differs from it only in having the first value of one key of the grid."""

    variant: int
    baseline: int
    key: str
    pairs: int = 0  # of runs with the same seed and draw, neither of which failed
    means: defaultdict[str, Mean] = field(default_factory=lambda: defaultdict(Mean))

    def add_sample(self, pairs: list[tuple[Result, Result]]) -> None:
        """A measure counts only in the pairs where both runs have it."""
        self.pairs += len(pairs)
        for name in MEASURES:
            known = [
                ours[name] - theirs[name]
                for ours, theirs in pairs
                if None not in (ours.get(name), theirs.get(name))
            ]
            if known:
                self.means[name].add(sum(known) / len(known))


def _comparisons(plan: Plan) -> Iterator[Difference]:
    places = {tuple(each.columns.values()): index for index, each in enumerate(plan.variants)}
    for index, variant in enumerate(plan.variants):
        for key, first in plan.variants[0].columns.items():
            baseline = places.get(tuple((variant.columns | {key: first}).values()))
            if key != "scenario" and variant.columns[key] != first and baseline is not None:
                yield Difference(index, baseline, key)


def differences(plan: Plan, results: Iterable[tuple[int, Result]]) -> list[Difference]:
    """Pairing takes out the luck that both runs share. The samples are those of `tally`."""
    found = list(_comparisons(plan))
    for _, entries in groupby(results if found else (), lambda entry: plan.place(entry[0])[0]):
        played = {plan.place(row)[1:]: result for row, result in entries if result["status"] != "failed"}
        for each in found:
            pairs = [
                (played[each.variant, draw], played[each.baseline, draw])
                for draw in range(plan.draws)
                if (each.variant, draw) in played and (each.baseline, draw) in played
            ]
            for sample in [pairs] if plan.seeds > 1 else [[pair] for pair in pairs]:
                each.add_sample(sample)
    return found


def repeat_command(plan: Plan, job: Job, result: Result) -> str | None:
    """The command that repeats a run, or None if its scenario or code exists only in the program that made it."""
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
    figures = "status", *MEASURES, "failure"
    yield [
        "row",
        *plan.variants[0].columns,
        "seed",
        "draw",
        *figures,
        "command",
        "kinds",
        "channels",
        "sizes",
    ]
    for row, result in results:
        job = plan.job(row)
        place = [row, *plan.variants[job.variant].columns.values(), job.scenario.seed, job.draw]
        yield [
            *place,
            *map(result.get, figures),
            repeat_command(plan, job, result),
            *_attack_cells(plan, job),
        ]


def _attack_cells(plan: Plan, job: Job) -> list[str | float | None]:
    """The kinds, channels and sizes of a run's attacks, with a word for each. The size of a single one is a number."""
    attacks = job.scenario.attack
    if not attacks:
        return [None, None, None]
    kinds, channels = [each.kind for each in attacks], list(map(_channel_of, attacks))
    limits = plan.variants[job.variant].limits
    sizes = [
        f"{max(size_of(each, *own) for name, own in limits.items() if each.station in (None, name)):.4g}"
        for each in attacks
    ]
    if len(sizes) > 1:
        return [" ".join(kinds), " ".join(channels), " ".join(sizes)]
    return [kinds[0], channels[0], None if sizes[0] == "nan" else float(sizes[0])]


def _channel_of(attack: Attack) -> str:
    channel = attack.target or "any"
    return f"{channel}.{attack.station}" if attack.station else channel


def mean_rows(plan: Plan, tallies: list[Tally]) -> Iterator[list[Any]]:
    """The header of means.csv, then its rows."""
    figures = [f"{name}_{part}" for name in MEASURES for part in ("mean", "ci95")]
    yield [*plan.variants[0].columns, *STATUSES, *figures]
    for variant, own in zip(plan.variants, tallies, strict=True):
        means = [each for name in MEASURES for each in (own.means[name].value, own.means[name].half_width)]
        yield [*variant.columns.values(), *(own.statuses[status] for status in STATUSES), *means]


def difference_rows(plan: Plan, found: list[Difference]) -> Iterator[list[Any]]:
    """The header of differences.csv, then its rows."""
    figures = [f"{name}_{part}" for name in MEASURES for part in ("difference", "ci95")]
    yield [*plan.variants[0].columns, "key", "baseline", "pairs", *figures]
    for own in found:
        means = [each for name in MEASURES for each in (own.means[name].value, own.means[name].half_width)]
        baseline = plan.variants[own.baseline].columns[own.key]
        yield [*plan.variants[own.variant].columns.values(), own.key, baseline, own.pairs, *means]


def overview_of_differences(plan: Plan, found: list[Difference]) -> Iterator[list[str]]:
    yield [*plan.variants[0].columns, "Less that of", "Tracking error", "Emergency steps"]
    for own in found:
        baseline = f"{own.key} = {plan.variants[own.baseline].columns[own.key]}"
        figures = own.means["tracking_error"], own.means["emergency_steps"]
        yield [*plan.variants[own.variant].columns.values(), baseline, *map(str, figures)]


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
    write_csv(folder / DIFFERENCES, difference_rows(plan, differences(plan, store.results(len(plan)))))


def write_csv(path: Path, rows: Iterable[list[Any]]) -> None:
    with replacing(path) as file, io.TextIOWrapper(file, "utf-8", errors="replace", newline="") as text:
        csv.writer(text).writerows([_as_text(cell) for cell in row] for row in rows)


def _as_text(cell: Any) -> Any:
    """A leading quote keeps a spreadsheet from taking a user's words for a formula."""
    risky = isinstance(cell, str) and cell.lstrip()[:1] in ("=", "+", "-", "@") and not looks_numeric(cell)
    return f"'{cell}" if risky else cell
