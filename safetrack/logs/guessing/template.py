"""The commented scenario that `safetrack new` writes."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from msgspec.structs import replace

from safetrack.logs import causality
from safetrack.logs.columns.clocks import time_columns
from safetrack.logs.formats import read_sheet
from safetrack.logs.guessing.form import inputs_show_in_a_step, shows_whole_state
from safetrack.logs.guessing.roles import Role, Roles, guess_roles, is_called
from safetrack.logs.reading import counted_once, stretches_of
from safetrack.logs.samples import wild
from safetrack.logs.sheet import Notify, Sheet, name_some
from safetrack.logs.steps.log import Log, read_log
from safetrack_common.errors import InputError
from safetrack_common.files import read_bytes
from safetrack_common.scenario.reading import to_tables
from safetrack_common.scenario.table import Column
from safetrack_common.scenario.tables.data import DataTable
from safetrack_common.sets.polytopes import Matrix, show
from safetrack_common.text import in_doubt, is_legacy
from safetrack_common.tolerances import BEYOND_THE_LOG

_COMMON = """
[defence]
mode = "full"  # or "emergency-only", or "none"
fallback = "setpoint"  # cut off, the plant steers to its last set-point; "regions" parks it at an equilibrium
equilibria = 5  # where the emergency controller can park the plant: a number, or a list of states
tau = 5  # the most steps that an attack may go undetected; `safetrack tau` estimates it
tracker = "lqr"  # or "mpc", or your own "file.py:Class"

[network]
auth = false  # true authenticates both directions
clock = "lockstep"  # or "realtime", with `period` in seconds

[[reference]]  # repeat the table for each change
start = 0
value = {reference}{where}

[[attack]]  # repeat the table for each attack, or remove it
channel = "measurement"  # or "actuation"
kind = "bias"  # or ramp, scale, noise, freeze, replay, drop, delay, reorder, garbage, covert, stealthy, push...
start = 80
end = 120
value = {bias}
"""
_BLANK = """\
# A cart on a rail, with a position and a speed, pushed by one force. Put your own plant in its place.
version = 1
steps = 200
seed = 0

[plant]  # the truth, x+ = A x + B u + w, which only the simulator sees
A = [[0.99, 0.1], [-0.1, 0.95]]
B = [[0.005], [0.1]]
x0 = [0, 0]
# dt = 0.1  # makes A and B continuous-time, with this step in seconds

[limits]  # [low, high] for each component
x = [[-5, 5], [-3, 3]]
u = [[-4, 4]]
w = [[-0.001, 0.001], [-0.001, 0.001]]  # the noise in one step; the guarantees rest on this bound

[data]  # simulated from the plant, unless you name a log
trajectories = 10
samples = 5
# file = "log.csv"

[labels]  # for the plots
states = ["Position (m)", "Speed (m/s)"]
inputs = ["Force (N)"]
"""
_FROM_LOG = """\
# Filled in from a log. With no [plant] table, a run simulates {simulated}.
version = 1
steps = 200
seed = 0

[limits]  # [low, high] for each component. These are guesses: put your real limits here.
# While the bound is estimated, the design keeps to what the log covers, or says that it is not to be trusted.
{letter} = {box}  # the log's range, {range}, padded by {padding:.0%} on each side
u = {u}  # the log's range, rounded outwards
{d}{bound} = "estimate"  # {meaning}, times data.margin; the guarantees rest on it

[data]
{data}
"""
_FORMS: dict[str, dict[str, Any]] = {
    "states": {
        "simulated": "a plant drawn from the model set",
        "letter": "x",
        "padding": 0.1,
        "bound": "w",
        "meaning": "the smallest noise bound that fits",
    },
    "outputs": {
        "simulated": "the model that is fitted to it",
        "letter": "y",
        "padding": 0.25,  # the bound on the error must fit between the set-points and the limits
        "bound": "e",
        "meaning": "the largest error of a predicted output",
    },
}
_REMARKS = {
    "time": "a jump in it splits the trajectory",
    "trajectory": "a new value in it splits the log",
    "input_lag": "rows by which the inputs are logged late",
    "stride": "rows in one step",
    "disturbances": "they act on the plant, and are measured but not set",
    "margin": "an estimated bound is this many times what the log shows",
    "extrapolate": "true uses the whole limits, even where the log has never been",
    "curves": "whether curves may be fitted around the linear model",
    "offset": "learn a constant term, as engineering units mostly need",
}

Show = Callable[[Sheet, Roles, str | None], None]  # with the form, or None where no scenario comes of it


def blank_scenario() -> str:
    return _BLANK + _COMMON.format(reference="[2, 0]", where="", bias="[1, 0]")


def scenario_from_log(
    file: Path, log: Path, given: DataTable, notify: Notify, show_guess: Show = lambda *_: None
) -> str:
    """`given` has what the user said of the log; the rest is guessed, aloud, or asked for."""
    named = [*(given.states or given.outputs or []), *(given.inputs or []), *(given.disturbances or [])]
    sheet = read_sheet(log, named, given, notify)
    if not sheet.tags and len(sheet.rows) < 2:
        raise InputError(f"{log.name} has fewer than two rows of data, so it shows no step.")
    roles = guess_roles(sheet, given)
    columns = [roles.of(role) for role in (Role.MEASURED, Role.INPUT, Role.TIME, Role.DISTURBANCE)]
    measured, inputs, clock, disturbances = columns
    named += time_columns(given) if clock else []
    labels = [_name(sheet, column) for column in roles.of(Role.TRAJECTORY)]
    names = [[_name(sheet, column) for column in each] for each in columns]
    data = replace(
        given,
        inputs=names[1],
        time=names[2][0] if len(clock) == 1 else names[2] or given.time,
        trajectory=labels[0] if labels else given.trajectory,
        disturbances=names[3] or None,
    )
    kind = None
    try:
        if not roles.settled:
            raise _question(sheet, roles)
        read, data = _read(sheet, names[0], data, notify)
        ranges = _ranges(sheet, measured, read, read.measured, notify)
        u = _ranges(sheet, inputs, read, read.inputs, notify)
        d = _limits_of_d(sheet, disturbances, read, notify)
        kind = _form(sheet, measured, read, data, notify)
    finally:  # a log that cannot be read may be one that was guessed wrong
        show_guess(sheet, roles, kind)
    if len(named) < sum(map(len, columns)):
        time = f", with the time in {_listed(names[2])}" if clock else ""
        also = f", and {_listed(names[3])} for the disturbances" if disturbances else ""
        notify(
            f"taking {_listed(names[0])} for the {kind} and {_listed(names[1])} for the inputs{also}{time}."
        )
    doubtful = [name for name in names[0] + names[1] + names[3] if in_doubt(str(name)) and name not in named]
    if doubtful and sheet.separator and not given.encoding and is_legacy(read_bytes(log)):
        notify(
            f'{log.name} is not UTF-8, and is read as Western European. If "{doubtful[0]}" is garbled, '
            "name its code page, as in --set data.encoding=cp1251."
        )
    form = _FORMS[kind]
    limits = ranges + form["padding"] * np.ptp(ranges, axis=1)[:, None] * [-1, 1]
    notify(
        f"limits.{form['letter']} is the range of the log, padded by {form['padding']:.0%} on each side, and "
        "limits.u is its range. Put your real limits in their place."
    )
    keys: dict[str, Any] = {"file": _path_from(file.parent, log), kind: names[0]}
    keys |= to_tables(replace(data, states=None, outputs=None, offset=kind == "states"))
    middle = np.nanmean(np.clip(read.measured, *ranges.T), axis=0)
    return _FROM_LOG.format(
        **form,
        box=_box(limits),
        range=f"[{', '.join(show(row, 6) for row in ranges)}]",
        u=_box(u),
        d=d,
        data="\n".join(
            f"{key} = {_toml(value)}{f'  # {_REMARKS[key]}' if key in _REMARKS else ''}"
            for key, value in keys.items()
            if key not in ("trajectories", "samples")
            and value is not None
            and (key, kind) not in (("offset", "outputs"), ("curves", "states"))
        ),
    ) + _COMMON.format(
        reference=show(middle, 6),
        where="  # the log's mean; a value that the design cannot hold is only approached",
        bias=show(0.2 * np.ptp(limits, axis=1), 2),
    )


def _read(sheet: Sheet, measured: list[Column], data: DataTable, notify: Notify) -> tuple[Log, DataTable]:
    """The log, and its keys. Inputs that are a row late are moved up; any other fault is for the user to mend."""
    inputs, disturbances = data.inputs or [], data.disturbances or []
    (log,) = counted_once([read_log(sheet, measured, inputs, data, notify, disturbances)], notify)
    p, m = len(measured), len(inputs)
    values = causality.without_wild(np.where(np.append(log.linked, False)[:, None], log.values, np.nan))
    if data.input_lag is None and causality.input_lag(values, range(p), range(p, p + m)) == 1:
        notify(
            f"{_listed(measured)} answers to {_listed(inputs)} in the same row: the plant answers within the step, or "
            "the input is logged a row late. Writing data.input_lag = 1, which moves each input up a row."
        )
        return _read(sheet, measured, replace(data, input_lag=1), lambda _: None)
    names = [_listed([each]) for each in measured + inputs + disturbances]
    for fault in causality.faults_of(values, names, p, m):
        notify(f"a design from this log will not be trusted. {fault}")
    return log, data


def _question(sheet: Sheet, roles: Roles) -> InputError:
    choice = ", ".join(str(_name(sheet, column)) for column in range(len(sheet.header)))
    unsure = _listed([_name(sheet, column) for column, guess in roles.guesses.items() if not guess.sure])
    complete = roles.of(Role.MEASURED) and roles.of(Role.INPUT)
    what = f"the role of {unsure}" if complete else "what is measured from the inputs"
    return InputError(
        f"{sheet.path.name}: cannot tell {what}. Name the columns with --input, "
        f"and --output or --state, from: {choice}."
    )


def _limits_of_d(sheet: Sheet, columns: list[int], log: Log, notify: Notify) -> str:
    """A comment that shows the default. A line of its own where wild values would stretch that."""
    if not columns:
        return ""
    ranges = _ranges(sheet, columns, log, log.disturbances, notify)
    limits = ranges + BEYOND_THE_LOG * np.ptp(ranges, axis=1)[:, None] * [-1, 1]
    box, how = f"[{', '.join(show(row, 6) for row in limits)}]", "the log's range and a tenth on each side"
    if any(wild(own).any() for own in log.disturbances.T):
        return f"d = {box}  # without its wild values, {how}\n"
    return f"# d = {box}  # the default: {how}. A disturbance outside it breaks the guarantees\n"


def _form(sheet: Sheet, measured: list[int], log: Log, data: DataTable, notify: Notify) -> str:
    """The user's choice, in an option or by names like x1 and y1, stands. Else it is the form that fits."""
    if data.outputs or data.order or (not data.states and all(is_called(sheet, j, "y") for j in measured)):
        return "outputs"
    stretches = stretches_of([log], data.stride, lambda _: None)
    chosen = data.states or all(is_called(sheet, j, "x") for j in measured)
    if not shows_whole_state(stretches):
        why = "earlier rows help to predict the next one, as with noisy sensors, hidden states or dead time"
    elif chosen or inputs_show_in_a_step(stretches):
        return "states"
    else:
        why = "the inputs hardly show in one step"
    why = f"the full-state form does not fit this log: {why}."
    if chosen:
        options = " ".join(f"--output {_toml(_name(sheet, column))}" for column in measured)
        notify(f"{why} We recommend the output form: write {options}, and no --state.")
        return "states"
    notify(f"{why} Writing the output form.")
    return "outputs"


def _name(sheet: Sheet, column: int) -> Column:
    name = sheet.header[column]
    return name if name and sheet.header.count(name) == 1 else column + 1


def _listed(names: list[Column]) -> str:
    return ", ".join(name if isinstance(name, str) else f"column {name}" for name in names)


def _path_from(folder: Path, log: Path) -> str:
    try:
        return Path(os.path.relpath(log.parent.resolve() / log.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return log.absolute().as_posix()


def _ranges(sheet: Sheet, columns: list[int], log: Log, values: Matrix, notify: Notify) -> Matrix:
    ranges = []
    for column, own in zip(columns, values.T, strict=True):
        if len(np.unique(own[~np.isnan(own)])) < 2:
            raise sheet.error(sheet.header_line, column, "it never changes, so it shows nothing.")
        if (far := wild(own)).any():
            lines = [log.places[row][1] for row in np.flatnonzero(far)]
            problem = (
                f"{own[far][0]:g} is far from the other values, so the limits leave out {name_some(lines)}. "
                "If that is a fault of the log, list the lines in data.ignore."
            )
            notify(str(sheet.error(None, column, problem)))
        ranges.append([np.nanmin(own[~far]), np.nanmax(own[~far])])
    return np.array(ranges)


def _box(ranges: Matrix) -> str:
    """Rounded outwards, by less than a tenth of each range."""
    unit = 10 ** np.floor(np.log10(np.ptp(ranges, axis=1)) - 1)
    rounded = np.column_stack([np.floor(ranges[:, 0] / unit), np.ceil(ranges[:, 1] / unit)]) * unit[:, None]
    return f"[{', '.join(show(row, 12) for row in rounded)}]"


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return tomli_w.dumps({"a": value}).removeprefix("a = ").rstrip("\n")
