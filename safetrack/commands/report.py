"""`safetrack report`."""

from collections.abc import Sequence
from pathlib import Path

import click

from safetrack.commands.shared import options
from safetrack.commands.shared.outcome import write_the_report
from safetrack.commands.shared.terminal import note
from safetrack.results.run import REPORT

_COMPARISON = "comparison.html"


@click.command()
@click.argument("folders", nargs=-1, required=True, type=options.PATH, metavar="DIR...")
@click.option("--out", type=options.PATH, metavar="FILE", help="In place of report.html in the first folder.")
@click.option(
    "--figures",
    multiple=True,
    type=click.Choice(["pdf", "svg", "png"], case_sensitive=False),
    is_flag=False,
    flag_value="pdf",
    help="Writes the paper's plots beside it.",
)
def report(folders: Sequence[Path], out: Path | None, figures: Sequence[str]) -> None:
    """Writes one HTML file that shows a run, or compares several, and works offline."""
    write_the_report(folders, out or _default_path(folders), figures)


def _default_path(folders: Sequence[Path]) -> Path:
    from safetrack.viewing.report import shows_one_run  # slow to import

    path = folders[0] / REPORT
    if len(folders) == 1 or not shows_one_run(path):
        return path
    note(f"{path} is that run's own report, so it stays. The comparison goes beside it.")
    return path.with_name(_COMPARISON)
