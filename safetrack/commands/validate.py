"""`safetrack validate`."""

import sys
from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np
from msgspec.structs import replace

from safetrack.commands.shared import options
from safetrack.commands.shared.terminal import note, say, table
from safetrack.identification.log_doubts import log_doubts
from safetrack.identification.problem import OutputProblem, Problem
from safetrack.preparing.data import design_problem
from safetrack.preparing.station_data import station_problems
from safetrack.preparing.wiring import shares_of
from safetrack.running.replay import Fit, fit_of
from safetrack_common.errors import InputError
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.stations import StationScenario
from safetrack_common.sets.design import Design

_NEAR, _MOST_NAMED = 10, 8  # breaks so few steps apart are one stretch; so many stretches are named
_PICTURES = (".png", ".pdf", ".svg")


@click.command()
@options.source
@click.option(
    "--log",
    "logs",
    multiple=True,
    type=options.PATH,
    metavar="FILE",
    help="The log to test; may be repeated.",
)
@click.option(
    "--sheet",
    metavar="NAME",
    help="The sheet of the log to test, or a variable of its record in a .mat file.",
)
@click.option("--plot", type=options.PATH, metavar="FILE.png", help="Draws the fit, as PNG, PDF or SVG.")
@options.seed
@options.settings
@options.design_file
def validate(
    source: str,
    logs: Sequence[Path],
    sheet: str | None,
    plot: Path | None,
    seed: int | None,
    settings: Sequence[str],
    design_file: Path | None,
) -> None:
    """Replays a log through the scenario's design, and says how often and where it breaks the noise bound.

    The log has the columns of the scenario's own. Without --log it replays the design's own data.
    """
    if plot is not None and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {plot} must end in {', '.join(_PICTURES)}.")
    scenario = options.scenario_from(source, seed, settings)
    design = options.any_design_from(scenario, source, design_file)
    files = [str(each.absolute()) for each in logs] or scenario.data.files
    if sheet is not None and not files:
        raise InputError("--sheet describes a log, but --log is missing.")
    if sheet is not None or files != scenario.data.files:
        scenario = _with_other_logs(scenario, files, sheet)
    title = ", ".join(map(str, logs)) or sheet or "The design's own data"
    if not scenario.station:
        assert isinstance(design, Design)
        sys.exit(int(_replay(scenario, design, design_problem(scenario, note), title, plot)))
    problems, broken = station_problems(scenario, note, with_unread=False), False
    for name, (own, designed) in shares_of(scenario, design).items():
        picture = plot and plot.with_stem(f"{plot.stem}-{name}")
        broken |= _replay(own, designed, problems[name], f"{title}, station {name}", picture)
    sys.exit(int(broken))


def _replay(
    scenario: Scenario, design: Design, problem: Problem | OutputProblem, title: str, plot: Path | None
) -> bool:
    """Tells how the data fits the design. True if it breaks the bound."""
    fit = fit_of(design, problem)
    if isinstance(problem, OutputProblem) and (
        untested := sum(len(each.outputs) - 1 for each in problem.stretches) - len(fit.logged)
    ):
        note(f"{untested:,} steps are not tested: their stretches are too short, or beyond the limits.")
    for fault in log_doubts(problem):
        note(fault)
    broken = _tell(fit, design, scenario, title)
    if plot is not None:
        from safetrack.viewing.curves import shown_curves
        from safetrack.viewing.fit_picture import write_fit

        curves = shown_curves(design, scenario.state_names + scenario.input_names)
        write_fit(fit, scenario.state_names, plot, curves)
        say(f"Picture: {plot}")
    return broken


def _with_other_logs(scenario: Scenario, files: list[str], sheet: str | None) -> Scenario:
    from safetrack.logs.matching import match_log  # slow to import

    theirs = replace(scenario.data, file=files, ignore=None)  # those lines are of the scenario's own log
    if sheet is not None:
        theirs = replace(theirs, sheet=int(sheet) if sheet.isascii() and sheet.isdigit() else sheet)
    driving = scenario.input_columns + scenario.disturbance_columns
    for file in files:
        for line in match_log(Path(file), theirs, scenario.data, scenario.measured_columns, driving):
            say(line)
    return replace(scenario, data=theirs)


def _tell(fit: Fit, design: Design, scenario: Scenario, title: str) -> bool:
    if not len(sizes := fit.sizes):
        raise InputError(f"{title}: no two rows follow each other, so there is no step to test.")
    rows = [
        [name, f"{(own > 1).sum():,}", f"{np.abs(errors).max():.4g}", f"{own.max():.0%}"]
        for name, own, errors in zip(
            scenario.state_names, sizes.T, (fit.logged - fit.predicted).T, strict=True
        )
    ]
    table(title, ["Column", "Breaks", "Largest error", "Of the bound"], rows)
    if outside := int((~(design.measured.holds(fit.logged) & design.inputs.holds(fit.inputs))).sum()):
        note(f"{outside:,} steps are outside the limits, where a run never goes.")
    if design.disturbances is not None:
        # What a station reads of others is within their limits in every run, whatever it was in the data.
        reads = len(scenario.place.reads) if isinstance(scenario, StationScenario) else 0
        beyond = np.abs(design.disturbances.scale(fit.disturbances))[:, reads:].max(axis=1, initial=0)
        if count := int((beyond > 1).sum()):
            note(f"At {count:,} steps a measured disturbance is outside limits.d, so those must be wider.")
        sizes = np.column_stack([sizes, beyond])
    if not len(broken := np.flatnonzero((sizes > 1).any(axis=1))):
        say(f"None of the {len(sizes):,} steps breaks the noise bound.")
        return False
    stretches = np.split(broken, np.flatnonzero(np.diff(broken) > _NEAR) + 1)
    worst = sorted(
        sorted(stretches, key=lambda each: -sizes[each].max())[:_MOST_NAMED], key=lambda each: each[0]
    )
    say(
        f"{len(broken):,} of the {len(sizes):,} steps ({len(broken) / len(sizes):.2%}) break the noise bound:"
    )
    for each in worst:
        say(f"  {_where(fit, each[0], each[-1])}: up to {sizes[each].max():.3g} times the bound")
    if len(stretches) > len(worst):
        say(f"  and {len(stretches) - len(worst):,} milder stretches")
    say("The guarantees do not cover such steps. Add this log to data.file, and design again.")
    return True


def _where(fit: Fit, first: int, last: int) -> str:
    if fit.places is None:
        return f"step {first + 1}" if first == last else f"steps {first + 1} to {last + 1}"
    (file, start), (other, end) = fit.places[first], fit.places[last]
    if file != other:
        return f"{file}, line {start} to {other}, line {end}"
    return f"{file}, line {start}" if start == end else f"{file}, lines {start} to {end}"
