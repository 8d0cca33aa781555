"""The stretches of a log that an estimator can be fitted to."""

import numpy as np

from safetrack.identification.held_out import name_lines, name_wild_values
from safetrack.identification.outputs.moves import FEWEST_MOVES, rows_of_moves
from safetrack.identification.outputs.predictor import Pair, Replay, Series, memory_of
from safetrack.identification.problem import OutputProblem
from safetrack.logs.samples import Place, Stretch
from safetrack_common.errors import InputError
from safetrack_common.sets.polytopes import Limits

# Of a log, to test the bound with. More would leave a recording's widest moves out of the fit.
HELD_OUT = 0.25
SHORTEST = 12  # rows in a stretch that says anything about an estimator
_FEWEST = 40  # rows in all for each pair of columns
_MOST_FITTED = 12_000  # rows; the bound covers them all
_WILD = 8.0  # times the kink that 99 % of readings keep within


class LoggedOutputs:
    """The scaled outputs and inputs of each stretch that is long enough, and the part that chooses the model."""

    def __init__(self, problem: OutputProblem) -> None:
        self.inside_only = problem.rests_on_evidence and _enough_inside(problem)

        def usable(stretches: list[Stretch]) -> list[Stretch]:
            pieces = within_limits(stretches, problem.measured) if self.inside_only else stretches
            return [each for each in pieces if len(each.outputs) >= SHORTEST]

        self._usable = usable(problem.stretches)
        self.pairs = [
            (problem.measured.scale(each.outputs), problem.driving.scale(each.inputs))
            for each in self._usable
        ]
        _check_size(self.pairs, problem)
        self.notices = []
        self.unused = sum(len(each.outputs) for each in problem.stretches if len(each.outputs) < SHORTEST)
        if self.unused:
            self.notices.append(
                f"{self.unused:,} rows are in stretches of under {SHORTEST} steps, too short to use."
            )
        if self.inside_only:
            self.notices.append(
                "The rows beyond limits.y, where no run goes, are left out of the fit and the bound."
            )
        # A value like -9999 is a fault of the log, and for its owner to strike out.
        lenient = problem.rests_on_evidence and not name_wild_values(self._usable)
        self.wild = self._pass_over_wild() if lenient else []
        lengths = [len(each.outputs) for each in usable(to_choose_on(problem))]
        self.first_part = [(y[:rows], u[:rows]) for (y, u), rows in zip(self.pairs, lengths, strict=False)]
        self.holds_out = problem.tests_its_bound
        self.to_fit = _part_to_fit(self.first_part)

    def places(self, replay: Replay) -> list[Place]:
        """The place in the log of each of the replay's errors. Simulated data has none."""
        skipped = replay.series.skipped
        return [
            place
            for each in self._usable
            if len(each.outputs) > skipped + 1
            for place in (each.places or [])[skipped:]
        ]

    def _pass_over_wild(self) -> list[tuple[int, int, int]]:
        """As in a run, a lone reading that its neighbours belie is left out: their mean stands in for it."""
        kinks = [y[1:-1] - (y[:-2] + y[2:]) / 2 for y, _ in self.pairs]
        usual, found = np.quantile(np.abs(np.vstack(kinks)), 0.99, axis=0), []
        for index, ((y, _), kink) in enumerate(zip(self.pairs, kinks, strict=True)):
            returns = np.abs(y[2:] - y[:-2]) < np.abs(kink) / 3
            for row, column in np.argwhere(returns & (np.abs(kink) > _WILD * usual) & (usual > 0)).tolist():
                y[row + 1, column] -= kink[row, column]
                found.append((index, row + 1, column))
        if places := [own[row] for index, row, _ in found if (own := self._usable[index].places)]:
            self.notices.append(
                f"The fit passes over a lone wild reading, as a run does: {name_lines(places)}. A sensor that often "
                "gives such readings will often cost the network its authority."
            )
        return found


def replay_on(pairs: list[Pair], fitted: Replay) -> Replay:
    """Replays the estimator on other stretches than it was fitted to."""
    dead_times = fitted.series.dead_times
    long_enough = [pair for pair in pairs if len(pair[0]) > max(dead_times) + 1]
    return Replay(fitted.predictor, Series(long_enough, dead_times))


def to_choose_on(problem: OutputProblem) -> list[Stretch]:
    """The log up to three quarters of the time in which its inputs move. The rest is kept to test the bound.

    A bound that is stated, or is for a stage of a recording, is not tested.
    """
    if not problem.tests_its_bound:
        return problem.stretches
    inputs = np.vstack([each.inputs[:, : len(problem.inputs)] for each in problem.stretches])
    moves = sorted(row for column in np.nan_to_num(inputs).T for row in rows_of_moves(column))
    first, last = (moves[0], moves[-1]) if len(moves) >= FEWEST_MOVES else (0, len(inputs))
    left, part = max(round(last - HELD_OUT * (last - first)), round(HELD_OUT * len(inputs))), []
    for each in problem.stretches:
        if left > 0:
            part.append(Stretch(each.outputs[:left], each.inputs[:left], each.places and each.places[:left]))
        left -= len(each.outputs)
    return part


def _enough_inside(problem: OutputProblem) -> bool:
    """Whether the log leaves limits.y, but has a third of its rows in long stretches within them.

    A value like -9999 is no such excursion.
    """
    rows = sum(len(each.outputs) for each in problem.stretches)
    lengths = np.array([len(each.outputs) for each in within_limits(problem.stretches, problem.measured)])
    memory = memory_of(np.vstack([each.outputs for each in problem.stretches]))
    is_long = lengths >= 2 * max(SHORTEST, memory)
    return bool(lengths.sum() < rows < 3 * lengths[is_long].sum()) and not name_wild_values(problem.stretches)


def within_limits(stretches: list[Stretch], limits: Limits) -> list[Stretch]:
    """The stretches, cut wherever an output is beyond the box of its limits."""
    pieces = []
    for each in stretches:
        inside = ((limits.low <= each.outputs) & (each.outputs <= limits.high)).all(axis=1)
        ends = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
        pieces += [
            Stretch(each.outputs[a:b], each.inputs[a:b], each.places and each.places[a:b]) for a, b in ends
        ]
    return pieces


def _check_size(pairs: list[Pair], problem: OutputProblem) -> None:
    rows, needed = sum(len(y) for y, _ in pairs), _FEWEST * len(problem.names) // 2
    if rows < needed:
        more = "Log for longer." if problem.stride else "Raise data.samples."
        raise InputError(
            f"data is too short to show hidden states: it has {rows} steps in unbroken stretches of {SHORTEST} or "
            f"more, and this plant needs at least {needed}. {more}"
        )
    if not (extent := max(float(np.abs(np.hstack(pair)).max()) for pair in pairs)) < 1e6:
        raise InputError(
            f"data: it reaches {extent:.3g} times the limits. Check the units of limits.y and limits.u."
        )


def _part_to_fit(pairs: list[Pair]) -> list[Pair]:
    """The part of the log that is fitted. Of a very long log, that is long pieces from all over it."""
    if (rows := sum(len(y) for y, _ in pairs)) <= _MOST_FITTED:
        return pairs
    pieces = [
        piece
        for y, u in pairs
        for piece in zip(
            *(np.array_split(part, -(-4 * len(y) // _MOST_FITTED)) for part in (y, u)), strict=True
        )
    ]
    return [
        pieces[i] for i in np.linspace(0, len(pieces) - 1, -(-len(pieces) * _MOST_FITTED // rows)).astype(int)
    ]
