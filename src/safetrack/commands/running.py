"""`safetrack run` and `safetrack report`."""

import signal
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import Annotated, NoReturn

from typer import Argument, Exit, Option

from common.errors import InputError, NodeError
from common.files import make_folder
from common.node import INTERRUPTED
from safetrack.commands import options
from safetrack.commands.terminal import note, progress_bar, say, table
from safetrack.runs import REPORT, SUMMARY, TRACE, Run, play_in_process, play_over_sockets
from safetrack.wording import ATTACK_HEADER, attack_rows, caveats, summary_rows


class Format(StrEnum):
    PDF = "pdf"
    SVG = "svg"
    PNG = "png"


def run(
    source: options.Source = "cstr",
    out: options.Out = Path("runs/latest"),
    seed: options.Seed = None,
    settings: options.Settings = None,
    scripts: options.Scripts = None,
    in_process: Annotated[bool, Option("--in-process", help="The same run with no sockets.")] = False,
    live: Annotated[bool, Option("--live", help="Serves a page that shows the run as it goes.")] = False,
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="Of that page; 0 is any free one.")] = 0,
    with_report: Annotated[bool, Option("--report", help="Writes report.html too.")] = False,
    design_file: options.DesignFile = None,
    key_file: options.KeyFile = None,
) -> None:
    """Plays a scenario: plant, attacker's proxy and controller, as three processes over TCP."""
    if live and in_process:
        raise InputError("--live listens to the three processes, so it cannot go with --in-process.")
    scenario = options.scenario_from(source, seed, settings, scripts)
    key = options.key_from(key_file, scenario)
    design = options.design_from(scenario, source, design_file)
    make_folder(out)
    with ExitStack() as stack:
        page = None
        if live:
            from safetrack.viewing.live import live_page

            page = stack.enter_context(live_page(scenario, design, port))
            say(f"Live page: {page.address}")
        with progress_bar("Steps", scenario.steps) as progress:
            if in_process:
                played = play_in_process(scenario, design, key, progress)
            else:
                played = play_over_sockets(scenario, design, key, progress, page.stage if page else None)
        keep(played, out, with_report or live)
        if page and played.summary["status"] == "complete":
            page.linger(say)
    leave(played)


def keep(played: Run, out: Path, with_report: bool) -> None:
    """Saves a run and says how it went. An impatient second Ctrl-C must not lose the steps."""
    handlers = {each: signal.signal(each, signal.SIG_IGN) for each in (signal.SIGINT, signal.SIGTERM)}
    played.save(out)
    for each, handler in handlers.items():
        signal.signal(each, handler)
    summary = played.summary
    verdict = "no limit was violated" if played.safe else "A LIMIT WAS VIOLATED"
    table(f"{summary['name']}, seed {summary['seed']}: {verdict}", None, summary_rows([summary]))
    if summary["attacks"]:
        table("Attacks", ATTACK_HEADER, attack_rows(summary))
    for caveat in caveats(summary | ({"status": "complete"} if summary["failure"] else {})):
        note(caveat)  # a failure is told last, as the error
    say(f"Wrote {out / TRACE} and {out / SUMMARY}")
    if with_report:
        report([out])


def leave(played: Run) -> NoReturn:
    if played.summary["failure"]:
        raise NodeError(played.summary["failure"])
    raise Exit(INTERRUPTED if played.summary["status"] == "interrupted" else int(not played.safe))


def report(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="A run's folder, or several to compare.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Default: report.html in the first folder.")
    ] = None,
    figures: Annotated[
        list[Format] | None, Option(case_sensitive=False, help="Writes the paper's plots beside it.")
    ] = None,
) -> None:
    """Writes one HTML file that shows a run, or compares several, and works offline."""
    from safetrack.stored_run import open_run
    from safetrack.viewing.report import write_report

    runs = [open_run(folder) for folder in folders]
    path = out or folders[0] / REPORT
    for stored in runs:
        for fault in stored.faults:
            note(f"{stored.folder} is incomplete. {fault}")
    write_report(runs, path)
    say(f"Report: {path.absolute()}")
    for kind in figures or ():
        from safetrack.viewing.figures import write_figures

        for written in write_figures(runs, path.parent / "figures", kind.value):
            say(f"Figure: {written}")
