"""How far to trust an estimated noise bound, and which samples set it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from safetrack.logs.samples import Place, Stretch, wild
from safetrack_common.sets.polytopes import Matrix, Vector

FOLDS = 5  # more would cost more fits, and leave each part too short to differ from its neighbours
_STANDS_OUT = 2.0  # times the next largest error. The tail of ordinary noise has no such gap


def name_lines(places: Sequence[Place]) -> str:
    files = dict.fromkeys(file for file, _ in places)
    lines = {file: sorted({line for own, line in places if own == file}) for file in files}
    return "; ".join(
        f"{file}, line{'s' if len(own) > 1 else ''} {', '.join(map(str, own))}" for file, own in lines.items()
    )


def few_of(count: int) -> int:
    """How many samples may be faults before they are the rule."""
    return min(max(8, count // 20), count // 8, 100)


def outliers(errors: Matrix) -> tuple[list[int], float]:
    """The few rows whose errors stand far above all the others, the worst first, and by what factor."""
    rows: list[int] = []
    factor = 1.0
    for sizes in np.abs(errors).T:
        order = np.argsort(-sizes)[: few_of(len(sizes)) + 1]
        ranked = sizes[order] + 1e-9
        if len(steep := np.flatnonzero(ranked[:-1] > _STANDS_OUT * ranked[1:])):
            rows += [int(row) for row in order[: steep[-1] + 1] if row not in rows]
            factor = max(factor, ranked[0] / ranked[steep[-1] + 1])
    return rows, factor


def name_outliers(places: Sequence[Place], factor: float) -> str:
    return (
        f"A few samples set the noise bound, with errors {factor:.3g} times those of all the rest: "
        f"{_lines_and_remedy(places)}"
    )


def name_wild_values(stretches: list[Stretch]) -> str | None:
    """A sentence that names values far from all the rest.

    In the output form they ruin the fit before it has errors to compare.
    """
    if not (places := [place for each in stretches for place in each.places or ()]):
        return None
    values = np.vstack([np.hstack([each.outputs, each.inputs]) for each in stretches])
    far = np.column_stack([wild(column) for column in values.T])
    far[np.cumsum([len(each.outputs) for each in stretches]) - 1, stretches[0].outputs.shape[1] :] = False
    if not far.any():
        return None
    lines = _lines_and_remedy([places[row] for row in np.flatnonzero(far.any(axis=1))])
    return f"A few values, such as {values[far][0]:g}, are far from all the rest: {lines}"


def _lines_and_remedy(places: Sequence[Place]) -> str:
    """We never drop a sample unasked: it may be what the plant really does."""
    one_file = len({file for file, _ in places}) == 1
    ignore = f", or add {sorted({line for _, line in places})} to data.ignore" if one_file else ""
    return f"{name_lines(places)}. If they are faults of the log, empty those cells{ignore}."


@dataclass(frozen=True)
class HeldOut:
    """Samples, in their order, beside a bound and a model that were found without them."""

    ratios: Vector  # of each sample's worst error to that bound
    places: Sequence[Place] | None  # None for simulated data
    memory: int  # steps within which samples are alike

    @property
    def share(self) -> float:
        return float((self.ratios > 1).mean())

    @property
    def fifths(self) -> list[float]:
        return [float((part > 1).mean()) for part in self._split(FOLDS)]

    def _split(self, parts: int) -> list[Vector]:
        return np.array_split(self.ratios, min(max(parts, 1), len(self.ratios)))

    def what_it_shows(self) -> str:
        """Neighbouring samples are alike, so the test counts stretches, by Clopper and Pearson's interval."""
        from scipy.special import betaincinv  # slow to import

        stretches = self._split(len(self.ratios) // max(self.memory, 1))
        count, broken = len(stretches), sum(bool(each.max() > 1) for each in stretches)
        chance = betaincinv(broken + 1, count - broken, 0.95) if broken < count else 1.0
        return (
            f"The bound was tested on {len(self.ratios):,} samples that had no say in it or in the model. They count "
            f"as {count:,} independent stretches, and {broken:,} of those broke it. So, with 95 % confidence, up to "
            f"{max(chance, 0.001):.1%} of such stretches may break it, under conditions like the data's."
        )

    def advice(self) -> str:
        """Never a larger margin: one that is chosen to pass these samples is no longer tested by them."""
        if not self.places:
            return "Raise data.samples or data.trajectories."
        ends = np.cumsum([0, *map(len, self._split(FOLDS))])
        worst = int(np.argmax(self.fifths))
        (file, first), (other, last) = self.places[ends[worst]], self.places[ends[worst + 1] - 1]
        where = (
            f"{file}, lines {first} to {last}"
            if file == other
            else f"{file}, line {first} to {other}, line {last}"
        )
        return (
            f"What happens in {where} happens nowhere else in the data. Log several times as long, with those "
            "conditions again, and test the design on a second log with `safetrack validate`."
        )


def covariance(errors: Matrix, noise: Matrix, fitted: int) -> Matrix:
    """The covariance of one step's error, for the detectors.

    One sample's worth of uniform noise is added, to keep it invertible.
    """
    even = np.diag(np.ptp(noise, axis=1) ** 2 / 12 + 1e-200)
    return np.asarray((errors.T @ errors + even) / (max(len(errors) - fitted, 0) + 1))
