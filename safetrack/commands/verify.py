"""`safetrack verify`."""

import sys
from collections.abc import Sequence
from pathlib import Path

import click

from safetrack.commands.shared import options
from safetrack.commands.shared.terminal import note, say, stages, table
from safetrack_common.errors import InputError
from safetrack_common.text import read_text


@click.command()
@click.argument("file", type=options.PATH)
@click.argument("source", metavar="[SCENARIO]", required=False)
@click.option("--scenario", "named", metavar="SCENARIO", help="The same as the second argument.")
@options.seed
@options.settings
def verify(
    file: Path, source: str | None, named: str | None, seed: int | None, settings: Sequence[str]
) -> None:
    """Checks a design's guarantees, by other means than those that built it.

    Given its SCENARIO too, it checks that the design covers every plant that explains the data.
    """
    from safetrack.checking.enumeration import has_cddlib
    from safetrack.preparing.verification import check_chain

    if source and named:
        raise InputError("name the scenario once.")
    if not (source := source or named) and (seed is not None or settings):
        raise InputError("--seed and --set change a scenario. Name it after the design's file.")
    scenario = options.scenario_from(source, seed, settings) if source else None
    with stages():
        checks = check_chain(read_text(file).encode(), file, scenario, note)
    rows = [
        [
            check.name,
            "" if check.margin is None else f"{check.margin:.2e}",
            "ok" if check.passed else "FAILED",
        ]
        for check in checks
    ]
    table(f"{file}: margins, in half-ranges of the limits", ["Check", "Margin", "Result"], rows)
    failed = sum(not check.passed for check in checks)
    say(f"{failed} of {len(checks)} checks failed." if failed else f"All {len(checks)} checks passed.")
    if not has_cddlib():
        say(
            'Qhull proposed the vertices, as in the design, and each list was checked. For cddlib: pip install ".[cdd]"'
        )
    if scenario is None:
        say("The model set was taken on trust. To check it against the data, name the scenario too.")
    sys.exit(int(failed > 0))
