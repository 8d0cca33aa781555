"""`safetrack run`."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path

import click

from safetrack.commands.shared import options
from safetrack.commands.shared.capture import capture_for
from safetrack.commands.shared.outcome import exit_with_status, save_and_tell
from safetrack.commands.shared.terminal import progress_bar, say
from safetrack.results.run import AnyRun, play_in_process, play_over_sockets
from safetrack.running.operator import announced
from safetrack_common.errors import InputError
from safetrack_common.files import locked
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.stations import AnyDesign


@click.command()
@options.source
@options.out("runs/latest")
@options.seed
@options.settings
@options.scripts
@click.option("--in-process", is_flag=True, help="The same run with no sockets.")
@click.option("--live", is_flag=True, help="Serves a page that shows the run as it goes.")
@click.option("--capture", is_flag=True, help="Also writes capture.pcapng, the traffic for Wireshark.")
@options.port(0)
@options.with_report
@options.design_file
@options.key_file
def run(
    source: str,
    out: Path,
    seed: int | None,
    settings: Sequence[str],
    scripts: Sequence[str],
    in_process: bool,
    live: bool,
    capture: bool,
    port: int,
    with_report: bool,
    design_file: Path | None,
    key_file: Path | None,
) -> None:
    """Plays a scenario: plant, attacker's proxy and controller, as three processes over TCP.

    SCENARIO is a TOML file, a bundled name (the default is cstr), or a run's folder.
    """
    if live and in_process:
        raise InputError("--live listens to the three processes, so it cannot go with --in-process.")
    scenario = options.scenario_from(source, seed, settings, scripts)
    key = options.key_from(key_file, scenario)
    design = options.any_design_from(scenario, source, design_file)
    with locked(out):  # before the plant moves
        if live:
            exit_with_status(_play_live(scenario, design, key, port, out, capture))
        play = play_in_process if in_process else play_over_sockets
        with capture_for(out, capture) as aside:
            with progress_bar("Steps", scenario.steps) as progress:
                played = play(scenario, design, key, progress, out=out, capture=aside)
            save_and_tell(played, out, with_report)
    exit_with_status(played)


def _play_live(
    scenario: Scenario, design: AnyDesign, key: bytes | None, port: int, out: Path, capture: bool
) -> AnyRun:
    """Keeps each run that the page asks for, and returns the last."""
    from safetrack.viewing.live import live_page

    with live_page(scenario, design, port) as page, announced(out, page.workspace, scenario):
        say(f"Live page: {page.address}")
        for number in count(1):
            folder = out / f"run-{number}" if number > 1 else out
            with capture_for(folder, capture) as aside:
                with progress_bar("Steps", scenario.steps) as progress:
                    played = page.play(key, progress, aside)
                save_and_tell(played, folder, with_report=True)
            if not page.again(played, say):
                break
    return played
