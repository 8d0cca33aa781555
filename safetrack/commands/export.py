"""`safetrack export`."""

from collections.abc import Sequence
from pathlib import Path

import click

from safetrack.commands.shared import options
from safetrack.commands.shared.terminal import note, say
from safetrack.results.run import AnyRun
from safetrack.results.stored import load_any_run
from safetrack.results.wording import gaps
from safetrack_common.errors import InputError


@click.command()
@click.argument("folders", nargs=-1, required=True, type=options.PATH, metavar="RUN...")
@click.option(
    "--format",
    "kind",
    type=click.Choice(["csv", "ipal"], case_sensitive=False),
    default="csv",
    help="Tables, or the state format of the IPAL tools.",
)
@options.out("runs/export", text="The folder for the data set.")
def export(folders: Sequence[Path], kind: str, out: Path) -> None:
    """Writes runs as a data set: what a defender could see, and the true labels apart from it.

    A RUN may be a campaign's folder. Its runs are then played again, with the scripts and plug-ins that it holds.
    """
    from safetrack.campaigns.data_set import data_set, write_as_csv, write_as_ipal

    if len({folder.resolve() for folder in folders}) < len(folders):
        raise InputError("a run is named twice, which would count its attacks twice. Name each once.")
    parts = data_set({name: run for folder in folders for name, run in _runs_in(folder).items()})
    for part in parts:
        for notice in gaps(part.run.summary):
            note(f"{part.name}: {notice}")
    written = (write_as_ipal if kind == "ipal" else write_as_csv)(parts, out)
    steps = [attack for part in parts for attack in (part.touched_ids if kind == "ipal" else part.attack_ids)]
    attacks = sum(len(part.spans) for part in parts)
    unknown = f", and not known: {steps.count(None):,}" if None in steps else ""
    say(
        f"Steps: {len(steps):,}, of which under attack: {sum(map(bool, steps)):,}{unknown}. Attacks: {attacks:,}."
    )
    say(f"Wrote {', '.join(written)} in {out}.")


def _runs_in(folder: Path) -> dict[str, AnyRun]:
    from safetrack.campaigns.stored_runs import is_campaign, runs_of

    if not is_campaign(folder):
        return {str(folder): load_any_run(folder)}
    rows = dict(runs_of(folder))
    runs = {f"{folder}, row {row}": run for row, run in rows.items() if run is not None}
    if not runs:
        raise InputError(f"{folder}: the campaign has no finished run.")
    if len(runs) < len(rows):
        note(
            f"{folder}: {len(rows) - len(runs):,} of {len(rows):,} runs failed or were not played, and are left out."
        )
    return runs
