"""`safetrack campaign`."""

import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from safetrack.commands.shared import many_runs, options
from safetrack.commands.shared.terminal import note, say, table
from safetrack_common.errors import InputError

if TYPE_CHECKING:
    from safetrack.campaigns.tables import Tally


@click.command()
@click.argument("sources", nargs=-1, metavar="[SCENARIO]...")
@options.out("runs/campaign")
@options.count("--seeds", 10, many_runs.SEEDS)
@click.option("--grid", multiple=True, metavar="KEY=A,B", help="A key and its values; repeat for more axes.")
@options.settings
@options.count("--attacks", 0, "Random sets of attacks for each seed, in place of the scenario's.", 0, 10**6)
@many_runs.kinds()
@click.option("--channel", type=click.Choice(["measurement", "actuation"]), help="The only one to attack.")
@many_runs.sizes()
@click.option(
    "--hostile",
    is_flag=True,
    help="Noise at its bounds, starts at the edge of the safe set, and forged set-points.",
)
@many_runs.workers
@many_runs.scheduler
def campaign(
    sources: Sequence[str],
    out: Path,
    seeds: int,
    grid: Sequence[str],
    settings: Sequence[str],
    attacks: int,
    kinds: str | None,
    channel: str | None,
    sizes: str | None,
    hostile: bool,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Runs scenarios over seeds, a grid of keys and random attacks. The same command resumes."""
    from safetrack.campaigns.plan import Plan, grid_variants
    from safetrack.campaigns.starts import keeps_its_start
    from safetrack.campaigns.tables import differences, overview, overview_of_differences

    if not attacks and (kinds or channel or sizes):
        raise InputError("--kinds, --channel and --sizes describe random attacks. Add --attacks N.")
    variants = grid_variants(sources or ["cstr"], options.overrides(settings), grid)
    plan = Plan(
        variants, seeds, many_runs.family(kinds, channel, sizes) if attacks else None, attacks or 1, hostile
    )
    if hostile and any(keeps_its_start(each.scenario) for each in variants):
        note(
            "--hostile leaves a plant with outputs at its own start if it is a plug-in or has stations. "
            "A plug-in also keeps its own noise."
        )
    with many_runs.carried_out(plan, out, workers, scheduler) as (store, tallies):
        header, *rows = overview(plan, tallies)
        table("Means, with 95 % confidence intervals", header, rows)
        if found := differences(plan, store.results(len(plan))):
            header, *rows = overview_of_differences(plan, found)
            table("Differences, paired by seed, with 95 % confidence intervals", header, rows)
        _say_breaches(tallies)
    sys.exit(int(any(own.statuses["violated"] for own in tallies)))


def _say_breaches(tallies: list["Tally"]) -> None:
    runs = sum((own.runs_with for own in tallies), Counter[str]())
    say(
        f"Runs with a false alarm: {runs['false_alarms']:,}; a late recovery: {runs['late_recoveries']:,}; an escape "
        f"from the supervisor's set: {runs['escapes']:,}; a lost set-point: {runs['lost_set_points']:,}."
    )
    if broken := runs["left_model_steps"]:
        say(
            f"Runs in which the plant broke the noise bound, which the guarantees rest on: {broken:,}. "
            f"Of those, {sum(own.uncovered for own in tallies):,} had a violation or one of the above."
        )
