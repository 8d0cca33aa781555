"""`safetrack tau`."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from safetrack.commands.shared import many_runs, options
from safetrack.commands.shared.terminal import note, say, table
from safetrack_common.errors import InputError

if TYPE_CHECKING:
    pass


@click.command()
@options.source
@options.out("runs/tau")
@many_runs.kinds(default="bias,ramp")
@many_runs.sizes(default="0.001,0.1")
@options.count("--seeds", 10, many_runs.SEEDS)
@options.count("--attacks", 30, "Attacks drawn for each seed.", most=10**6)
@options.settings
@many_runs.workers
@many_runs.scheduler
def tau(
    source: str,
    out: Path,
    kinds: str,
    sizes: str,
    seeds: int,
    attacks: int,
    settings: Sequence[str],
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Estimates defence.tau: how long a family of measurement attacks can go undetected."""
    from msgspec.structs import replace

    from safetrack.campaigns.plan import Plan, grid_variants

    family = replace(many_runs.family(kinds, "measurement", sizes), most=1, endless=True)
    variants = grid_variants([source], options.overrides(settings), [])
    if variants[0].scenario.defence.mode == "none" and variants[0].scenario.defence.detector == "set":
        raise InputError(
            'defence.mode = "none" turns the "set" detector off, so there is no delay to measure.'
        )
    if variants[0].scenario.defence.detector != "set":
        note("a false alarm counts as a detection here. `safetrack detectors` tells the two apart.")
    plan = Plan(variants, seeds, family, attacks)
    with many_runs.carried_out(plan, out, workers, scheduler) as (store, (own,)):
        delays = Counter(result.get("detection_delay") for _, result in store.results(len(plan)))
        del delays[None]
        missed, seen = own.totals["undetected"], delays.total()
        rows = [[str(delay), str(count)] for delay, count in sorted(delays.items())]
        table("Detection delays", ["Steps", "Attacks"], [*rows, ["never", str(missed)]])
        if missed:
            say(
                f"{missed} attacks were never detected, so no tau covers this family. Safety does not rest on tau."
            )
        elif seen:
            say(
                f"defence.tau = {rows[-1][0]} covers all {seen} attacks. Taking them as independent, with 95 % "
                f"confidence at most {1 - 0.05 ** (1 / seen):.1%} of this family is detected later."
            )
