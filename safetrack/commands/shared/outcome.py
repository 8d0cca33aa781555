"""The end of a run: saving it, telling how it went, and the exit status."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from safetrack.commands.shared.terminal import note, say, table
from safetrack.results.run import REPORT, SUMMARY, TRACE, AnyRun
from safetrack.results.save_elsewhere import save_elsewhere
from safetrack.results.summary import violated
from safetrack.results.wording import (
    ATTACK_HEADER,
    STATION_HEADER,
    attack_rows,
    caveats,
    headline,
    station_rows,
    summary_rows,
)
from safetrack_common.errors import INTERRUPTED, InputError, NodeError
from safetrack_common.node.signal_guard import ignoring


def save_and_tell(played: AnyRun, out: Path, with_report: bool) -> None:
    """Saves a run and says how it went. An impatient second Ctrl-C must not lose the steps."""
    unsaved = None
    with ignoring("SIGINT", "SIGTERM"):
        try:
            played.save(out)
        except InputError as error:
            unsaved = InputError(f"{error} {save_elsewhere(played, sys.stdout)}")
    summary = played.summary
    table(headline(summary), None, summary_rows([summary]))
    if "stations" in summary:
        table("Stations, in steps", STATION_HEADER, station_rows(summary))
    if summary["attacks"]:
        table("Attacks", ATTACK_HEADER, attack_rows(summary))
    for caveat in caveats(summary | ({"status": "complete"} if summary["failure"] and not unsaved else {})):
        note(caveat)  # a failure is told last, as the error
    if unsaved:
        raise unsaved
    say(f"Wrote {out / TRACE} and {out / SUMMARY}")
    if with_report:
        write_the_report([out], out / REPORT)


def exit_with_status(played: AnyRun) -> NoReturn:
    if played.summary["failure"]:
        raise NodeError(played.summary["failure"])
    if played.summary["status"] == "interrupted":
        sys.exit(INTERRUPTED)
    if violated(played.summary):
        sys.exit(1)
    if not played.safe and played.summary.get("resumed_at"):
        raise NodeError("whether the limits held while the plant's node was down is not known.")
    if not played.safe:
        raise NodeError(
            "the plant's record is not whole, so whether the limits held is not known. Make room on its disk, "
            "which for `safetrack run` is that of the temporary folder (TMPDIR), and play the run again."
        )
    sys.exit(0)


def write_the_report(folders: Sequence[Path], path: Path, figures: Sequence[str] = ()) -> None:
    from safetrack.results.stored import open_run
    from safetrack.viewing.report import write_report

    runs = [open_run(folder) for folder in folders]
    for stored in runs:
        for fault in stored.faults:
            note(f"{stored.folder} is incomplete. {fault}")
    write_report(runs, path)
    say(f"Report: {path.absolute()}")
    for kind in figures:
        from safetrack.viewing.figures import write_figures

        for written in write_figures(runs, path.parent / "figures", kind):
            say(f"Figure: {written}")
