"""`safetrack record`."""

import shlex
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import timedelta
from pathlib import Path

import click
import numpy as np
from msgspec.structs import replace

from plant_node.sensing.sensor_check import SensorFailure
from safetrack.commands.shared import options
from safetrack.commands.shared.terminal import note, progress_bar, say, stages
from safetrack.logs.reading import Log, read_logs, stretches_of
from safetrack.preparing.stage_design import StageDesigner
from safetrack.preparing.station_designs import design_scenario
from safetrack.recording.commissioning import MOST_STEPS, Commissioning
from safetrack.recording.fixed import FixedExperiment
from safetrack.recording.log_file import LogFile
from safetrack.recording.recorder import Recorder
from safetrack.results.wording import design_line, design_notices
from safetrack_common.errors import INTERRUPTED, InputError, SafetrackError
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.tables.data import LAYOUT_KEYS
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector, show
from safetrack_common.sets.stations import AnyDesign
from safetrack_common.tolerances import MAX_SAMPLES

_TEXT = (".csv", ".txt", ".dat", ".log", "")
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_FIXED_STEPS, _FIXED_MARGIN = 2000, 0.1


@click.command()
@click.argument("source", metavar="SCENARIO")
@click.option(
    "--out", type=options.PATH, metavar="FILE.csv", help="The log; by default data.file, or else log.csv."
)
@click.option(
    "--from", "earlier", type=options.PATH, metavar="LOG", help="Goes on from this log, and widens it."
)
@options.count(
    "--steps", None, "How long the experiment is; by default as long as the plant needs.", most=MAX_SAMPLES
)
@options.count(
    "--hold", None, "Random moves: the most steps that one is held; by default a twentieth of all."
)
@click.option(
    "--span",
    type=click.FloatRange(0, 1, min_open=True),
    metavar="SHARE",
    help="Random moves: how far they go, from the rest input to its limits; by default 1.",
)
@click.option(
    "--margin",
    type=click.FloatRange(0, 1),
    metavar="SHARE",
    help=f"Random moves: stops when an output is this near its limit, in half-ranges; by default {_FIXED_MARGIN}.",
)
@options.seed
@options.settings
@click.option("--yes", is_flag=True, help="Moves a device without asking.")
@click.option("--force", is_flag=True, help="Overwrites the log if it exists.")
def record(
    source: str,
    out: Path | None,
    earlier: Path | None,
    steps: int | None,
    hold: int | None,
    span: float | None,
    margin: float | None,
    seed: int | None,
    settings: Sequence[str],
    yes: bool,
    force: bool,
) -> None:
    """Moves the plant, from small moves to wide ones under the defence, and logs what a design needs.

    With --hold, --span or --margin it plays random moves of that size instead, with no defence.
    """
    fixed = _fixed(steps, hold, span, margin)
    scenario = options.scenario_from(source, seed, settings)
    out = out or Path(scenario.data.files[0] if len(scenario.data.files) == 1 else "log.csv")
    appends = earlier is not None and out.exists() and earlier.exists() and out.samefile(earlier)
    _check_out(out, force or appends)
    log = LogFile(out, scenario, "a" if appends else "w" if force else "x")
    recorder = Recorder(scenario, scenario.seed)
    phases: dict[int, str] = {}
    try:
        with closing(log), _closed_whatever_comes(recorder):
            copy = _take_in(earlier, scenario, recorder) if earlier else []
            if scenario.may_be_live:
                _ask(scenario, recorder, fixed, steps, yes)
            _copy([] if appends else copy, log, scenario.step_seconds)
            stop = _play(scenario, recorder, log, fixed, steps, phases)
        status = int(stop is not None)
    except KeyboardInterrupt:
        stop, status = None, INTERRUPTED
    except SafetrackError as error:
        if log.rows:
            say(f"Kept {log.rows:,} rows in {out}")
        if isinstance(error, SensorFailure):
            say(f"The inputs went to rest, at {show(recorder.book.rest)}.")
            note(
                "The sensor may have spoilt the last rows of the log. Strike them out before you design from it."
            )
        raise
    if not log.rows:
        sys.exit(status)
    _tell_the_end(recorder, stop, status, fixed is not None)
    say(f"{'Added' if appends else 'Wrote'} {log.rows:,} rows to {out}")
    if status == INTERRUPTED:
        say(f"To go on from there, add: --from {shlex.quote(str(out))}")
    design = _judge(scenario, out, log.unused_disturbances)
    _draw(scenario, recorder, phases, design, out.with_suffix(".png"))
    sys.exit(status or int(design is None))


def _fixed(
    steps: int | None, hold: int | None, span: float | None, margin: float | None
) -> FixedExperiment | None:
    if (hold, span, margin) == (None, None, None):
        return None
    steps, span, margin = steps or _FIXED_STEPS, span or 1.0, _FIXED_MARGIN if margin is None else margin
    if not span + margin >= 0:
        raise InputError("--span and --margin must be numbers, not NaN.")
    return FixedExperiment(steps, hold or steps // 20, span, margin)


def _check_out(out: Path, force: bool) -> None:
    if out.suffix.lower() not in _TEXT or out.is_dir():
        raise InputError(f"{out}: a recording is a text file. Give --out a name such as log.csv.")
    if (out.exists() or out.is_symlink()) and not force:
        raise InputError(
            f"{out} exists. Choose another --out, add --force to overwrite it, or name it in --from to widen it."
        )


@contextmanager
def _closed_whatever_comes(recorder: Recorder) -> Iterator[None]:
    """A lost terminal stops it like Ctrl-C, and no second signal cuts the rest input short."""

    def deafen() -> None:
        for each in _SIGNALS:
            signal.signal(each, signal.SIG_IGN)

    def stop(*_: object) -> None:
        deafen()
        raise KeyboardInterrupt

    before = {each: signal.getsignal(each) for each in _SIGNALS}
    try:
        for each, handler in before.items():
            if handler is not signal.SIG_IGN:  # as under nohup
                signal.signal(each, stop)
        yield
    finally:
        deafen()
        try:
            recorder.close()
        finally:
            for each, handler in before.items():
                signal.signal(each, handler)


def _take_in(path: Path, scenario: Scenario, recorder: Recorder) -> list[Log]:
    """An earlier log, with the columns of the scenario's own."""
    own = [Path(each) for each in scenario.data.files] == [path.absolute()]
    data = replace(scenario.data, file=str(path), ignore=scenario.data.ignore if own else None)
    logs = read_logs(data, scenario.measured_columns, scenario.m, scenario.q, note)
    for stretch in stretches_of(logs, data.stride, note):
        recorder.book.add(stretch)
    return logs


def _copy(logs: list[Log], log: LogFile, seconds: float) -> None:
    for each in logs:
        trajectories = 1 + np.append(0, np.cumsum(~each.linked))
        for row, driving in enumerate(np.hstack([each.inputs, each.disturbances])):
            log.write(int(trajectories[row]), row * seconds, each.measured[row], driving)
        log.last_trajectory += int(trajectories[-1])


def _ask(
    scenario: Scenario, recorder: Recorder, fixed: FixedExperiment | None, steps: int | None, yes: bool
) -> None:
    live, book = scenario.plant.live, recorder.book
    device = f"the device at {live.where}" if live else scenario.plant.plugin
    duration = _duration(
        (fixed.steps if fixed else steps or MOST_STEPS) * scenario.data.stride * recorder.period
    )
    ends = [book.inputs.low, book.inputs.high]
    if fixed:
        say(f"This moves {device} at random for {duration} (h:mm:ss), with no defence:")
        ends = [fixed.within_span(book, end) for end in ends]
    else:
        usual = "" if steps else ", and for most plants a quarter to a half of that"
        say(
            f"This moves {device} for up to {duration} (h:mm:ss){usual}. The moves begin small, and may widen to:"
        )
    for name, low, high, rest in zip(scenario.input_names, *ends, book.rest, strict=True):
        say(f"  {name}: from {low:g} to {high:g}, and then to {rest:g}")
    if yes:
        return
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError("there is no terminal to ask on, so nothing was moved. Add --yes to go ahead.")
    if not click.confirm("Go ahead?", default=False):
        raise InputError("nothing was moved.")


def _duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


def _play(
    scenario: Scenario,
    recorder: Recorder,
    log: LogFile,
    fixed: FixedExperiment | None,
    steps: int | None,
    phases: dict[int, str],
) -> str | None:
    """Fills `phases` with the row at which each began."""
    book, stride, first = recorder.book, scenario.data.stride, len(recorder.book)
    with (
        closing(StageDesigner(scenario, apart=bool(recorder.period))) as designer,
        progress_bar("Steps", fixed.steps if fixed else steps or MOST_STEPS) as progress,
    ):
        careful = Commissioning(book, designer, recorder.rng, say, steps)

        def write(trajectory: int, time: float, measured: Vector, driving: Vector) -> None:
            log.write(trajectory, time, measured, driving)
            done = len(book) - first
            if not fixed and (not phases or phases[max(phases)] != careful.phase):
                phases[len(book) - 1] = careful.phase
                left = careful.planned - done
                how_long = (
                    f"{_duration(left * stride * recorder.period)} (h:mm:ss)"
                    if recorder.period
                    else f"{left:,} steps"
                )
                bound = "at most" if careful.planned == MOST_STEPS else "about"
                say(
                    f"Step {done - 1:,}: {careful.phase}. {_covered(scenario, recorder)}; {bound} {how_long} left."
                )
            if recorder.period or done % 50 == 0:
                progress(done, None if fixed else careful.planned)

        progress(0)  # drawing it first takes longer than a fast device's step
        stop = recorder.play(fixed.moves(book, recorder.rng) if fixed else careful.moves(), write)
        progress(len(book) - first, None if stop else len(book) - first)
        return stop


def _covered(scenario: Scenario, recorder: Recorder) -> str:
    shares = np.ptp(recorder.book.range_of_readings.clip(-1, 1), axis=1) / 2
    return "The log covers " + ", ".join(
        f"{share:.0%} of {name}" for name, share in zip(scenario.state_names, shares, strict=True)
    )


def _tell_the_end(recorder: Recorder, stop: str | None, status: int, fixed: bool) -> None:
    if status:
        how = f"Stopped, since {stop}" if stop else "Interrupted"
        say(f"{how}. The inputs went to rest, at {show(recorder.book.rest)}.")
    if stop and fixed:
        say("For a longer log, leave out --span, --hold and --margin: the moves then turn back near a limit.")
    if recorder.gaps:
        note(
            f"{recorder.gaps:,} steps came late or were lost, and the log is split at each. A longer network.period "
            "may help."
        )


def _judge(scenario: Scenario, out: Path, unused_disturbances: int) -> AnyDesign | None:
    """The one sure test of a log is to design from it. The design is kept for the commands that follow."""
    say("Trying a design from it; Ctrl-C skips that.")
    data = replace(scenario.data, file=str(out.absolute()), **dict.fromkeys(LAYOUT_KEYS))
    try:
        with stages():
            design, _ = design_scenario(replace(scenario, data=data), note)
    except InputError as error:
        say(f"The log is not enough for a design: {error}")
        return None
    verdict = (
        "The log is rich enough, and its design is trusted"
        if design.trusted
        else "The log gives a design, but no trust"
    )
    for line in design_line(verdict, design):
        say(line)
    for notice in design_notices(design):
        note(notice)
    if [Path(each) for each in scenario.data.files] != [out.absolute()]:
        say("To use it, name it in the scenario as data.file.")
    if stale := [f"data.{key}" for key in LAYOUT_KEYS if getattr(scenario.data, key) is not None]:
        say(f"With this log, leave out {', '.join(stale)}, which describe another.")
    if unused_disturbances:
        names = [f"d{i + 1}" for i in range(unused_disturbances)]
        say(
            f"The plant measures disturbances, and the log has them. To use them, add data.disturbances = {names}."
        )
    return design


def _draw(
    scenario: Scenario, recorder: Recorder, phases: dict[int, str], design: AnyDesign | None, path: Path
) -> None:
    from safetrack.viewing.log_picture import write_log_picture  # slow to import

    band = design.facts.band if isinstance(design, Design) else None
    write_log_picture(recorder.book, scenario.state_names + scenario.input_names, phases, band, path)
    say(f"Picture: {path}")
