"""What the commands that play many runs share."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from safetrack.commands.shared import options
from safetrack.commands.shared.terminal import progress_bar, say
from safetrack_common.errors import InputError, NodeError

if TYPE_CHECKING:
    from safetrack.campaigns.plan import Plan
    from safetrack.campaigns.store import Store
    from safetrack.campaigns.tables import Tally
    from safetrack.scenarios.draws import Family

SEEDS = "How many seeds, from the scenario's own on."
workers = options.count("--workers", None, "Local processes, in place of one for each core.", most=4096)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to use instead.")
kinds = partial(click.option, "--kinds", metavar="A,B", help="The kinds of attack to draw from.")
sizes = partial(
    click.option, "--sizes", metavar="LOW,HIGH", help="Their sizes, in half-ranges of the limits."
)


def family(kinds: str | None, channel: str | None, sizes: str | None) -> "Family":
    from safetrack.scenarios.draws import BUILT_IN, CHANNELS, Family

    try:
        low, high = map(float, sizes.split(",")) if sizes else Family().sizes
    except ValueError:
        low = high = 0
    if not 0 < low <= high < 1e50:
        raise InputError(f"--sizes {sizes} must be two positive numbers, the smaller first, as in 0.001,0.1.")
    names = tuple(kind.strip() for kind in kinds.split(",")) if kinds else BUILT_IN
    drawn = Family(names, tuple(each for each in CHANNELS if channel in (None, each)), (low, high))
    drawn.choices()
    return drawn


@contextmanager
def stored(plan: "Plan", out: Path, workers: int | None, scheduler: str | None) -> Iterator["Store"]:
    """The campaign's store. Once the block has written its results, a failed run is an error."""
    from safetrack.campaigns.store import open_store

    if workers and scheduler:
        raise InputError("--workers starts local processes, so it cannot go with --scheduler.")
    with open_store(out, plan.identity) as store:
        yield store
        if failed := sum("failure" in result for _, result in store.results(len(plan))):
            row, cause = next((row, r["failure"]) for row, r in store.results(len(plan)) if "failure" in r)
            raise NodeError(f"{failed} of {len(plan)} runs failed. The first is row {row}: {cause}")


def play(plan: "Plan", store: "Store", workers: int | None, scheduler: str | None) -> None:
    """The runs that are not done yet."""
    from safetrack.campaigns.driver import Driver
    from safetrack.running.cluster import connect

    done = store.count(len(plan))
    say(f"{len(plan):,} runs" + (f", of which {done:,} are done already." if done else "."))
    try:
        if done < len(plan):
            with connect(scheduler, workers) as client, progress_bar("Runs", len(plan)) as progress:
                driver = Driver(plan, store, client)
                driver.run(progress)
            say(f"Designs computed: {driver.designs_made:,}.")
    except KeyboardInterrupt:
        say(f"Interrupted after {store.count(len(plan)):,} runs. The same command resumes the campaign.")
        raise


@contextmanager
def carried_out(
    plan: "Plan", out: Path, workers: int | None, scheduler: str | None
) -> Iterator[tuple["Store", list["Tally"]]]:
    """Plays the runs that are not done yet and writes the tables and plots, of a part if interrupted."""
    from safetrack.campaigns.plots import write_plots
    from safetrack.campaigns.stored_runs import keep_plan
    from safetrack.campaigns.tables import DIFFERENCES, MEANS, RUNS, tally, write_tables

    with stored(plan, out, workers, scheduler) as store:
        keep_plan(plan, store)
        try:
            play(plan, store, workers, scheduler)
        finally:
            tallies = tally(plan, store)
            write_tables(out, plan, store, tallies)
        write_plots(out, plan, store, tallies)
        yield store, tallies
        say(
            f"Wrote {RUNS}, {MEANS}, {DIFFERENCES}, means.png and spread.png in {out}. "
            "Each run's row has the command to repeat it."
        )
