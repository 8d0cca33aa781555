"""Signals that each have their own times, as the rows of one table. It says what it did to them."""

import numpy as np

from safetrack.logs.sheet import Notify, name_some
from safetrack.logs.steps import continuity, timeline
from safetrack.logs.steps.continuity import SAME_STEP
from safetrack.logs.steps.resampling import on_one_step, period_of, with_unchanged
from safetrack.logs.steps.rows import Rows
from safetrack_common.errors import InputError


def aligned(
    signals: dict[str, Rows], p: int, step: float | None, explained: set[int], notify: Notify
) -> Rows:
    """Each trajectory at one step.

    Args:
        signals: by name, the measured ones first.
        p: how many are measured.
        step: data.step.
        explained: the lines whose gaps have had their notice.
        notify: gets each notice, without the file's name.
    """
    names, parts, added = list(signals), [], np.zeros(p, int)
    for trajectory in np.unique(signals[names[0]].trajectories):
        own = [each[each.trajectories == trajectory] for each in signals.values()]
        if all(map(len, own)) and all(np.ptp(each.times) for each in own[:p]):
            own = _sorted(own, p, notify)
            _check_step(step, dict(zip(names, own[:p], strict=False)))
            outputs = [with_unchanged(each) for each in own[:p]]
            added += [len(whole) - len(logged) for whole, logged in zip(outputs, own, strict=False)]
            parts.append(on_one_step(outputs, own[p:], step))
    if all(np.isnan(part.values).any(axis=1).all() for part in parts):
        raise InputError(
            f"data.file has no time at which all of {', '.join(names)} are known. Export them for the same period, "
            "and by the same clock."
        )
    rows = Rows.joined(parts)
    for name, count in zip(names, added, strict=False):
        if count:
            notify(f"{name} is only logged when it changes, so it is taken as unchanged in {count:,} rows")
    notify(
        f"the signals have their own times, and are brought to {len(rows):,} rows, {period_of(rows.times):.4g} apart. "
        f"Each has the nearest reading of {', '.join(names[:p])}, and {', '.join(names[p:])} held until the next value"
    )
    gaps = rows[np.isnan(rows.values).any(axis=1) & ~np.isin(rows.lines, list(explained))]
    if len(gaps):
        lacking = ", ".join(np.array(names)[np.isnan(gaps.values).any(axis=0)])
        lines = name_some(gaps.lines.tolist())
        notify(f"{len(gaps):,} of those rows lack {lacking}, which splits the trajectory at {lines}")
    return rows


def _sorted(signals: list[Rows], p: int, notify: Notify) -> list[Rows]:
    """The signals in order of time, with only the last value at each stamp, and none in a span of time that occurs
    twice.
    """
    spans = []
    for output in signals[:p]:
        back = np.flatnonzero(np.diff(output.times) < 0)  # sorting will mix what the clock went back over
        spans += [(output.times[row + 1], output.times[row]) for row in back]
        spans += [] if len(back) else continuity.doubled_spans(output.times, output.values)
    timeline.tell_spans(spans, notify)
    ordered = [timeline.without_spans(each[np.argsort(each.times, kind="stable")], spans) for each in signals]
    return [each[np.append(np.diff(each.times) > 0, True)] for each in ordered]


def _check_step(step: float | None, outputs: dict[str, Rows]) -> None:
    for name, output in outputs.items():
        period = period_of(output.times)
        if step is not None and SAME_STEP * step < period:
            raise InputError(
                f"data.step is {step:g}, but {name} is only read every {period:g}. Raise it to that."
            )
