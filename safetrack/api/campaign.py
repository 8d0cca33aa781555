"""`safetrack.campaign`: many runs from Python. docs/how-to/campaigns.md describes it."""

import logging
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

from safetrack.api.results import html_paragraphs, html_table, import_pandas
from safetrack.campaigns import tables
from safetrack.campaigns.driver import Driver
from safetrack.campaigns.plan import Plan, Source, variants_of
from safetrack.campaigns.store import Store, open_store
from safetrack.campaigns.stored_runs import keep_plan
from safetrack.campaigns.work import MEASURES
from safetrack.running.cluster import connect
from safetrack.scenarios.catalogue import checked_overrides
from safetrack.scenarios.draws import BUILT_IN, CHANNELS, Family
from safetrack.scenarios.values import is_code, plain
from safetrack_common.errors import InputError, NodeError
from safetrack_common.scenario.schema import Scenario


class Campaign:
    """The results of `safetrack.campaign`. Its length is the number of runs.

    A failed run is a row and a notice. If all fail, the call raises the first cause.

    >>> study = campaign("cstr", seeds=2, overrides={"steps": 50}, workers=1)
    >>> len(study), study.safe, study.scenario(1).seed
    (2, True, 1)
    """

    def __init__(self, plan: Plan, store: Store, grid: Sequence[str]) -> None:
        self._plan, self._grid, self._tallies = plan, grid, tables.tally(plan, store)
        self._results = dict(store.results(len(plan)))

    def __len__(self) -> int:
        return len(self._plan)

    @property
    def safe(self) -> bool:
        """Whether every run was played to its end, and violated no limit."""
        return self._count("safe") == len(self)

    def to_pandas(self) -> Any:
        """A `DataFrame` with a row for each run, and the columns of runs.csv."""
        variants = [self._plan.place(row)[1] for row in self._results]
        table = self._frame(tables.run_rows(self._plan, self._results.items()), variants)
        return table.assign(**{name: import_pandas().to_numeric(table[name]) for name in MEASURES})

    def means(self) -> Any:
        """A `DataFrame` with a row for each point of the grid, and the columns of means.csv."""
        return self._frame(tables.mean_rows(self._plan, self._tallies), range(len(self._tallies)))

    def differences(self) -> Any:
        """A `DataFrame` with the columns of differences.csv: each setting less the grid's first, paired by seed."""
        found = tables.differences(self._plan, self._results.items())
        return self._frame(tables.difference_rows(self._plan, found), [each.variant for each in found])

    def scenario(self, row: int) -> Scenario:
        """The scenario of one row, with its seed, attacks and start: `safetrack.run` repeats the run."""
        if row not in self._results:
            raise InputError(f"there is no row {row!r}: they count from 0 to {len(self) - 1}.")
        return self._plan.repeat(int(row), self._results[row].get("x0"))

    def __repr__(self) -> str:
        return f"<Campaign of {self._headline()}>"

    def _repr_html_(self) -> str:
        header, *rows = tables.overview(self._plan, self._tallies)
        return html_paragraphs([self._headline()], "<b>{}</b>") + html_table(rows, header)

    def _headline(self) -> str:
        return f"{len(self):,} runs: " + ", ".join(
            f"{self._count(each):,} {each}" for each in tables.STATUSES
        )

    def _count(self, status: str) -> int:
        return sum(own.statuses[status] for own in self._tallies)

    def _frame(self, rows: Iterable[list[Any]], variants: Sequence[int]) -> Any:
        """A grid of numbers or flags gives a column of them, where a file has text."""
        header, *cells = rows
        table = import_pandas().DataFrame(cells, columns=header)
        for key in self._grid:
            values = [each.settings[key] for each in self._plan.variants]
            if not any(map(is_code, values)) and all(isinstance(each, int | float) for each in plain(values)):
                table[key] = [values[index] for index in variants]
        return table


def campaign(
    scenario: Source | Sequence[Source] = "cstr",
    *,
    seeds: int = 10,
    grid: Mapping[str, Iterable[Any]] | None = None,
    overrides: Mapping[str, Any] | None = None,
    attacks: int = 0,
    kinds: Sequence[str] | None = None,
    channel: str | None = None,
    sizes: tuple[float, float] | None = None,
    hostile: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
) -> Campaign:
    """Plays every combination of scenario, grid point, seed and drawn attack, as `safetrack campaign` does.

    Args:
        scenario: a scenario, its file or its bundled name; or a list of them.
        seeds: how many, from the scenario's own on.
        grid: maps a key to its values. A value may be a function, class or object.
        overrides: maps a key to one value for all runs.
        attacks: how many sets of attacks to draw for each seed, in place of the scenario's.
        kinds: the kinds of attack to draw from.
        channel: the only one to attack.
        sizes: the least and the greatest size of a drawn attack, in half-ranges.
        hostile: whether to make each run as hard as the guarantees allow.
        workers: how many local processes play the runs. By default one for each core.
        scheduler: the address of a Dask scheduler to use instead.
        out: a folder for the command's files. With it, the same call resumes.

    >>> study = campaign("siege", seeds=2, grid={"defence.mode": ["full", "none"]}, workers=1)
    >>> study.to_pandas()["status"].tolist()
    ['safe', 'violated', 'safe', 'violated']
    """
    _check_count("seeds", seeds, 1, " For the first seed, set the scenario's own.")
    _check_count("attacks", attacks, 0, ' Give attacks of your own as overrides={"attack": [...]}.')
    _check_count("workers", 1 if workers is None else workers, 1)
    if workers and scheduler:
        raise InputError("workers starts local processes, so it cannot go with scheduler.")
    if not attacks and any(each is not None for each in (kinds, channel, sizes)):
        raise InputError("kinds, channel and sizes describe random attacks. Add attacks=N.")
    axes = {key: _axis(key, values) for key, values in checked_overrides(grid, "grid").items()}
    sources: Sequence[Any] = scenario if isinstance(scenario, list | tuple) else [scenario]
    if not sources:
        raise InputError("the list of scenarios is empty.")
    family = _family(kinds, channel, sizes) if attacks else None
    variants = variants_of(sources, checked_overrides(overrides), axes)
    plan = Plan(variants, int(seeds), family, int(attacks) or 1, bool(hostile))
    with (
        tempfile.TemporaryDirectory(prefix="safetrack-") as temporary,
        open_store(Path(out or temporary), plan.identity) as store,
    ):
        keep_plan(plan, store)
        try:
            if store.count(len(plan)) < len(plan):
                with connect(scheduler, workers) as client:
                    Driver(plan, store, client).run(lambda done: None)
        finally:
            played = Campaign(plan, store, list(axes))
            if out:
                tables.write_tables(Path(out), plan, store, played._tallies)
        if out:
            from safetrack.campaigns.plots import write_plots  # slow to import

            write_plots(Path(out), plan, store, played._tallies)
    if failed := [(row, result["failure"]) for row, result in played._results.items() if "failure" in result]:
        text = f"{len(failed)} of {len(plan)} runs failed. The first is row {failed[0][0]}: {failed[0][1]}"
        if len(failed) == len(plan):
            raise NodeError(text)
        logging.getLogger("safetrack").warning("%s", text)
    return played


def _check_count(name: str, value: Any, least: int, advice: str = "") -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} = {value!r} must say how many: a whole number from {least} on.{advice}")


def _axis(key: str, values: Any) -> list[Any]:
    if key == "seed":
        raise InputError("grid cannot vary the seed. Use seeds for how many, and overrides for the first.")
    listed = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    if not listed or not (values := list(values)):
        raise InputError(f'grid["{key}"] must be a list of values, as in {{"defence.tau": [0, 5]}}.')
    return list(values)


def _family(kinds: Sequence[str] | None, channel: str | None, sizes: tuple[float, float] | None) -> Family:
    try:
        low, high = map(float, Family().sizes if sizes is None else sizes)
    except (TypeError, ValueError):
        low = high = 0
    if not 0 < low <= high < 1e50:
        raise InputError(f"sizes = {sizes!r} must be two positive numbers, the smaller first.")
    if channel not in (None, *CHANNELS):
        raise InputError(f"channel = {channel!r} must be one of: {', '.join(CHANNELS)}.")
    names = (kinds,) if isinstance(kinds, str) else tuple(kinds or BUILT_IN)
    family = Family(names, tuple(each for each in CHANNELS if channel in (None, each)), (low, high))
    family.choices()  # refuses unknown kinds
    return family
