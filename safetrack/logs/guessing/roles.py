"""The role of each column of a log, with the reason for it. What the log leaves open is marked as such."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from safetrack.logs.causality import find_loop, without_wild
from safetrack.logs.columns.clocks import counts, guess_time, is_clock, time_columns
from safetrack.logs.columns.marks import quality_columns, trajectory_column
from safetrack.logs.guessing import overview
from safetrack.logs.influence import COPY, Predictions, correlation, influences, is_held
from safetrack.logs.sheet import Sheet, plain
from safetrack.logs.vocabulary import simple
from safetrack_common.scenario.tables.data import DataTable
from safetrack_common.sets.polytopes import Matrix, Vector

_ONE_WAY = 3.0  # an influence leads if it is this many times the one back; feedback makes them more alike
_FAINT = 0.25  # of the clearest output's answer; weather seems to answer faintly to heating on a timetable
_EXACT = 0.8  # share of a column's error that the outputs remove; a second sensor's own noise keeps it lower
_AT_ONCE = 0.5  # correlation of two columns' changes within a row, above which one follows with no lag
_IDLE = "nothing measured answers to it"


class Role(StrEnum):
    """What a column is to the plant."""

    MEASURED = "measured"
    INPUT = "input"
    DISTURBANCE = "disturbance"
    TIME = "time"
    TRAJECTORY = "trajectory"
    UNUSED = "left out"


_SET_POINT = re.compile(r"r|sp|ref|reference|referenz|referencia|setpoint|target|soll|sollwert|consign[ea]")
_WORDS = {
    Role.DISTURBANCE: re.compile(r"disturbance|ambient|amb|outdoor|outside|weather|solar|wind"),
    Role.MEASURED: re.compile(r"pv|meas|measured|measurement"),
    Role.INPUT: re.compile(r"u|op|cmd|command"),
}


@dataclass(frozen=True)
class Guess:
    """One column's role, why it has it, and whether the log leaves it open."""

    role: Role
    reason: str
    sure: bool = True


@dataclass(frozen=True)
class Roles:
    """A guess for each column by its index, those that the user named first and in the user's order."""

    guesses: dict[int, Guess]
    values: Matrix  # of every column, with NaN for what is no number

    def of(self, role: Role) -> list[int]:
        """The columns that have this role."""
        return [column for column, guess in self.guesses.items() if guess.role == role]

    @property
    def settled(self) -> bool:
        """Whether a scenario can be written with no question."""
        sure = all(guess.sure for guess in self.guesses.values())
        return sure and bool(self.of(Role.MEASURED) and self.of(Role.INPUT))


def guess_roles(sheet: Sheet, given: DataTable) -> Roles:
    """Each column's role: as the user gave it, else by names like y1 and u1, else by how the columns move.

    Args:
        sheet: the log, with two rows or more.
        given: the columns that the user named. Nothing is added to a role that is named.
    """
    guesses = dict[int, Guess]()
    for role, names in (
        (Role.MEASURED, given.states or given.outputs),
        (Role.INPUT, given.inputs),
        (Role.DISTURBANCE, given.disturbances),
        (Role.TIME, [] if sheet.tags else time_columns(given)),
    ):
        for column in map(sheet.column, names or []):
            if column in guesses:
                raise sheet.error(sheet.header_line, column, "it is named twice. A column has one role.")
            guesses[column] = Guess(role, "you named it")
    named = {guess.role for guess in guesses.values()}
    values, ordered = (_look_at_tags if sheet.tags else _look_at_table)(sheet, given, guesses)
    for column, own in enumerate(values.T):
        if column not in guesses and (why := _why_no_signal(own)):
            guesses[column] = Guess(Role.UNUSED, why)
    if free := [j for j in range(len(sheet.header)) if j not in guesses]:
        known: dict[int, Role] = {j: each.role for j, each in guesses.items() if each.role in _WORDS}
        guesses |= _of_signals(_Signals(sheet, ordered, free, known), named)
    return Roles(guesses, values)


def _look_at_tags(sheet: Sheet, given: DataTable, guesses: dict[int, Guess]) -> tuple[Matrix, Matrix]:
    """Like `_look_at_table`, where each signal has its own times."""
    for column in range(len(sheet.header)):
        if column not in guesses and column not in sheet.tags:
            guesses[column] = Guess(Role.UNUSED, "it is the time of one tag, or belongs to none")
    if sheet.rows:
        qualities = quality_columns(sheet, given, guesses)
        guesses |= dict.fromkeys(qualities, Guess(Role.UNUSED, "it marks bad rows"))
    values = overview.of_tags(sheet, given)
    return values, values


def _look_at_table(sheet: Sheet, given: DataTable, guesses: dict[int, Guess]) -> tuple[Matrix, Matrix]:
    """Adds the columns that are no signals to the guesses.

    Returns:
        The values as they are in the file; and in order of time, with a gap between trajectories.
    """
    if (label := trajectory_column(sheet, given, guesses)) is not None:
        guesses[label] = Guess(Role.TRAJECTORY, "a new value in it splits the log")
    if given.time is None:
        for column in guess_time(sheet, set(guesses), given.decimal):
            guesses[column] = Guess(Role.TIME, "it is named, or runs, like a clock")
    clock = [j for j, guess in guesses.items() if guess.role == Role.TIME]
    qualities = quality_columns(sheet, given, guesses)
    guesses |= dict.fromkeys(qualities, Guess(Role.UNUSED, "it marks bad rows"))
    free = [j for j in range(len(sheet.header)) if j not in guesses]
    guesses |= {
        j: Guess(Role.UNUSED, "it is another clock")
        for j in free
        if clock and is_clock(sheet, j, given.decimal)
    }
    values = overview.of_table(sheet, given, qualities)
    if label is None and (numbered := _numbers_experiments(values, [j for j in free if j not in guesses])):
        label, guesses[numbered[0]] = numbered
    return values, overview.in_order(sheet, values, clock, label, given)


def _numbers_experiments(values: Matrix, free: list[int]) -> tuple[int, Guess] | None:
    """A column that counts up in blocks. So may an input, but no signal jumps in the very row where that moves."""
    changes = np.nan_to_num(np.diff(values, axis=0))
    for column in free:
        own, ends = changes[:, column], changes[:, column] != 0
        is_step_test = ends.sum() == 1 and values[0, column] == 0
        if (
            not (0 < ends.mean() < 0.5 and (own[ends] == 1).all() and values[0, column] % 1 == 0)
            or is_step_test
        ):
            continue
        others = [j for j in range(values.shape[1]) if j != column]
        sizes = np.abs(changes[:, others])
        jumps = np.median(sizes[ends], axis=0) > 2 * np.quantile(sizes[~ends], 0.99, axis=0)
        if len(free) > 2 and (jumps.any() or any(is_held(values[:, j]) for j in others)):
            why = "it counts up in blocks" + (
                ", and the others jump there" if jumps.any() else "; but so may an input"
            )
            return column, Guess(Role.TRAJECTORY, why, sure=bool(jumps.any()))
    return None


def _why_no_signal(values: Vector) -> str | None:
    numbers = values[~np.isnan(values)]
    if len(numbers) <= len(values) / 2:
        return "most of its cells hold no number"
    if np.ptp(numbers) == 0:
        return "it never changes"
    return "it only counts" if counts(numbers) else None


class _Signals:
    """How the columns that may have a role move, alone and against each other."""

    def __init__(self, sheet: Sheet, values: Matrix, free: list[int], known: dict[int, Role]) -> None:
        self.sheet, self.free, self.known = sheet, free, known
        self.columns = [j for j in (*known, *free) if len(set(values[~np.isnan(values[:, j]), j])) > 1]
        self.held = {j for j in self.columns if is_held(values[:, j])}
        self.values = without_wild(values)
        self.shares = np.zeros((values.shape[1],) * 2)
        self.shares[np.ix_(self.columns, self.columns)] = influences(self.values[:, self.columns])

    def name(self, j: int) -> str:
        return self.sheet.name(j)

    def word(self, j: int, words: re.Pattern[str]) -> str | None:
        """The first word of its name that is one of these. A unit, in brackets, is none."""
        name = re.sub(r"[(\[].*", "", simple(self.sheet.header[j]))
        parts = re.findall(r"[^\W\d_]+", re.sub(r"set\W?point", "setpoint", name.replace("_", " ")))
        return next(filter(words.fullmatch, parts), None)

    def leader(self, j: int, among: Iterable[int]) -> int | None:
        """The one that j answers to most, of those that hardly answer to j.

        A few jumps of a held column are easily foretold by chance, so its answer to a smooth one does not count.
        """
        leading = [
            i
            for i in among
            if (i in self.held and j not in self.held)
            or ((i in self.held or j not in self.held) and self.shares[j, i] > _ONE_WAY * self.shares[i, j])
        ]
        return self.strongest(j, leading)

    def strongest(self, j: int, among: Iterable[int]) -> int | None:
        return max((i for i in among if self.shares[j, i]), key=lambda i: self.shares[j, i], default=None)

    def is_faint(self, j: int, among: list[int]) -> bool:
        """Whether j answers to these far less than one of them does."""
        return bool(self.shares[j, among].max() < _FAINT * self.shares[np.ix_(among, among)].max())

    def followers(self, i: int, among: Iterable[int]) -> str:
        return ", ".join(self.name(j) for j in among if self.leader(j, [i]) is not None)

    def answer(self, j: int, i: int) -> str:
        return f"it answers to {self.name(i)}, whose past explains {self.shares[j, i]:.0%} of its prediction error"

    def original(self, j: int) -> int | None:
        """An earlier column that is the same signal, perhaps in other units."""
        earlier = [i for i in self.columns[: self.columns.index(j)] if not self.word(i, _SET_POINT)]
        return next((i for i in earlier if correlation(self.values[:, i], self.values[:, j]) > COPY), None)

    def moves_with(self, j: int, among: Iterable[int], late: int = 0) -> int | None:
        """One whose changes show in j just so many rows later. A plant's output spreads them out."""
        changes = np.diff(self.values, axis=0)
        earlier, own = changes[: len(changes) - late], changes[late:, j]
        return next((i for i in among if i != j and correlation(earlier[:, i], own) > _AT_ONCE), None)


def _of_signals(signals: _Signals, named: set[Role]) -> dict[int, Guess]:
    """A guess for each free column."""
    complete = {Role.MEASURED, Role.INPUT} <= named
    guesses = {} if complete else _by_letters(signals, named)
    roles = signals.known | {j: guess.role for j, guess in guesses.items()}
    if {Role.MEASURED, Role.INPUT} <= set(roles.values()):
        return guesses | {j: _spare(signals, j, roles) for j in signals.free if j not in guesses}
    guesses = _by_motion(signals)
    for j, guess in guesses.items():
        # With the outputs named, a column that is no input changes nothing that the user asked for.
        if guess.role in named or (Role.MEASURED in named and guess.role != Role.INPUT):
            guesses[j] = (
                guess if guess.role == Role.UNUSED and guess.sure else _spare(signals, j, signals.known)
            )
    return {j: guesses[j] for j in signals.free}


def is_called(sheet: Sheet, column: int, letter: str) -> bool:
    """Whether its name is like y1, for the letter y."""
    return bool(re.fullmatch(rf"{letter}\d*", plain(sheet.header[column])))


def _by_letters(signals: _Signals, named: set[Role]) -> dict[int, Guess]:
    """The names that `safetrack record` writes."""
    x, y, u, d = ([j for j in signals.free if is_called(signals.sheet, j, letter)] for letter in "xyud")
    lettered = {Role.MEASURED: x or y, Role.INPUT: u, Role.DISTURBANCE: d}
    return {
        j: Guess(role, f"a name like {plain(signals.name(j))[0]}1 says so")
        for role, columns in lettered.items()
        if role not in named
        for j in columns
    }


def _spare(signals: _Signals, j: int, roles: dict[int, Role]) -> Guess:
    """A column that is not needed, with what it might be good for."""
    measured, inputs = ([i for i in roles if roles[i] == role] for role in (Role.MEASURED, Role.INPUT))
    source = signals.leader(j, inputs)
    if source is not None and not signals.is_faint(j, [j, *inputs, *measured]):
        return Guess(Role.UNUSED, f"not named, though it answers to {signals.name(source)}")
    if followers := signals.followers(j, measured):
        return Guess(Role.UNUSED, f"not named, though it leads {followers}: is it a disturbance?")
    return Guess(Role.UNUSED, "not named")


def _by_motion(signals: _Signals) -> dict[int, Guess]:
    """First what a column shows alone, then the inputs, and then what answers to them."""
    guesses = {j: guess for j in signals.free if (guess := _alone(signals, j))}

    def having(role: Role) -> list[int]:
        roles = signals.known | {j: guess.role for j, guess in guesses.items()}
        return [j for j in roles if roles[j] == role]

    def rest() -> list[int]:
        return [j for j in signals.free if j not in guesses]

    used = [j for j in signals.columns if j not in having(Role.UNUSED)]
    if not having(Role.INPUT):
        first = [j for j in rest() if signals.leader(j, used) is None and signals.followers(j, used)]
        for j in first:
            why = f"it leads {signals.followers(j, used)}, and nothing leads it"
            if len(first) > 1:
                guesses[j] = Guess(Role.INPUT, f"{why}; but so would a disturbance", sure=False)
            elif (back := signals.strongest(j, used)) is not None:
                why = f"it leads {signals.name(back)}; but it also answers to it, as in a closed loop"
                guesses[j] = Guess(Role.INPUT, why, sure=False)
            else:
                guesses[j] = Guess(Role.INPUT, why)
    inputs = having(Role.INPUT)
    for j in rest():
        if (source := signals.strongest(j, inputs)) is not None:
            guesses[j] = Guess(Role.MEASURED, signals.answer(j, source))
    while led := {j: i for j in rest() if (i := signals.leader(j, having(Role.MEASURED))) is not None}:
        guesses |= {j: Guess(Role.MEASURED, signals.answer(j, i)) for j, i in led.items()}
    lacking = [role for role in (Role.MEASURED, Role.INPUT) if not having(role)]
    if len(rest()) == len(lacking) == 1:
        guesses[rest()[0]] = Guess(lacking[0], "it is the only column left")
    for j in rest():
        guesses[j] = _unexplained(signals, j, used, bool(inputs))
    inputs, measured = having(Role.INPUT), having(Role.MEASURED)
    for j, guess in guesses.items():
        if doubt := _doubt(signals, j, guess.role, inputs, measured):
            role = Role.UNUSED if doubt == _IDLE else guess.role
            guesses[j] = Guess(role, f"{guess.reason}; but {doubt}", sure=False)
    return guesses | _of_a_loop(signals, guesses)


def _of_a_loop(signals: _Signals, guesses: dict[int, Guess]) -> dict[int, Guess]:
    """A set-point moves like an input, and a controller's output answers to it like a sensor.

    But it does so at once, or with no noise of its own.
    """
    roles = signals.known | {
        j: each.role for j, each in guesses.items() if each.role != Role.UNUSED or not each.sure
    }
    used = [j for j in signals.columns if j in roles]
    values = signals.values[:, used]
    fits, every = Predictions(values), range(len(used))
    inputs = [i for i in every if roles[used[i]] == Role.INPUT]
    loops = []
    for u in every:
        if not (outputs := [j for j in every if j != u and roles[used[j]] == Role.MEASURED]):
            continue
        at_once = fits.share(u, fits.past(every) + fits.present(outputs), fits.present(set(inputs) - {u}))
        exact = fits.share(u, fits.past({u, *inputs}), fits.past(outputs)) > _EXACT
        if u in inputs or (used[u] in guesses and (at_once or exact or not guesses[used[u]].sure)):
            loops.append(find_loop(values, outputs, sorted({u, *inputs}), [u]))
    loop = max(filter(None, loops), key=lambda each: (each.tracks, each.likeness), default=None)
    if loop is None or used[loop.set_point] not in guesses:
        return {}
    r, y, u = used[loop.set_point], used[loop.output], used[loop.actuator]
    set_point, output, actuator = map(signals.name, (r, y, u))
    found = {
        r: Guess(
            Role.UNUSED,
            f"it looks like the set-point of {output}: {actuator} follows from the two",
            sure=False,
        ),
        u: Guess(Role.INPUT, f"it follows from {set_point} and {output}, as a controller's output does"),
        y: Guess(Role.MEASURED, f"it follows {set_point}"),
    }
    return {j: guess for j, guess in found.items() if j in guesses}


def _alone(signals: _Signals, j: int) -> Guess | None:
    """A guess from the column alone: by its name, or its shape."""
    if any(is_called(signals.sheet, j, letter) for letter in "xy"):
        return Guess(Role.MEASURED, f"a name like {plain(signals.name(j))[0]}1 says so")
    # Beside one other column, a set-point is what drives the plant.
    if len(signals.columns) > 2 and (word := signals.word(j, _SET_POINT)):
        others = [i for i in signals.free if signals.word(i, _WORDS[Role.INPUT])]
        sure = bool(others) or Role.INPUT in signals.known.values()
        return Guess(Role.UNUSED, f'"{word}" names a set-point, which is seldom the plant\'s input', sure)
    if (original := signals.original(j)) is not None:
        return Guess(Role.UNUSED, f"it is a copy of {signals.name(original)}", original in signals.known)
    for role, words in _WORDS.items():
        if word := signals.word(j, words):
            return Guess(role, f'its name has "{word}"')
    if j not in signals.held:
        return None
    if (source := signals.leader(j, signals.held)) is not None:
        why = f"it answers to {signals.name(source)}; but it is held, as an input or a coarse sensor is"
        return Guess(Role.MEASURED, why, sure=False)
    return Guess(Role.INPUT, "it is held, and then jumps")


def _unexplained(signals: _Signals, j: int, used: list[int], has_inputs: bool) -> Guess:
    if has_inputs and (followers := signals.followers(j, used)):
        why = f"it leads {followers}, and answers to no input; but if you set it, it is an input"
        return Guess(Role.DISTURBANCE, why, sure=False)
    if (other := signals.strongest(j, used)) is not None and signals.shares[other, j]:
        why = f"it and {signals.name(other)} answer to each other, as in a closed loop"
        return Guess(Role.UNUSED, why, sure=False)
    return Guess(Role.UNUSED, "the log does not show what it answers to", sure=False)


def _doubt(signals: _Signals, j: int, role: Role, inputs: list[int], measured: list[int]) -> str | None:
    """What speaks against a role, where the column could have another."""
    if role == Role.INPUT and len(inputs) > 1:
        if (source := signals.leader(j, inputs)) is not None:
            return f"it answers to {signals.name(source)}"
        if not signals.followers(j, measured) and any(signals.followers(i, measured) for i in inputs):
            return _IDLE
        if signals.word(j, _WORDS[role]) and (twin := signals.moves_with(j, inputs)) is not None:
            return f"it moves with {signals.name(twin)}"
    if role == Role.MEASURED and len(measured) > 1:
        if (source := signals.moves_with(j, inputs)) is not None:
            return f"it moves in the same row as {signals.name(source)}, as a controller's output would"
        fed_back = any(signals.shares[j, i] and signals.shares[i, j] for i in measured)
        if fed_back and (source := signals.moves_with(j, inputs, late=1)) is not None:
            return f"it jumps a row after {signals.name(source)}, as a controller's output would"
        if signals.leader(j, [*inputs, *measured]) is None:
            return "it leads that as much, as a disturbance would"
        if signals.is_faint(j, [*inputs, *measured]):
            return "that is so faint that it may be a disturbance"
    if role == Role.DISTURBANCE and (source := signals.leader(j, inputs)) is not None:
        return f"it answers to {signals.name(source)}"
    return None
