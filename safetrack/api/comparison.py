"""The comparison of detectors from Python."""

import logging
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.json import encode
from msgspec.structs import replace

from safetrack.api.results import import_pandas
from safetrack.campaigns import work
from safetrack.campaigns.detectors import preparation
from safetrack.campaigns.detectors.results import DetectorResult, draw_results, failures, results_of
from safetrack.campaigns.detectors.trials import ComparisonPlan
from safetrack.campaigns.plan import Variant
from safetrack.campaigns.store import Store, open_store
from safetrack.preparing.data import design_problem
from safetrack.preparing.designs import design_for
from safetrack.scenarios.catalogue import load_scenario
from safetrack.scenarios.draws import Family
from safetrack.scenarios.setup import gather_files
from safetrack.scenarios.values import plain
from safetrack.viewing.style import on_screen
from safetrack_common.errors import InputError, NodeError
from safetrack_common.scenario.reading import build_scenario, to_tables
from safetrack_common.scenario.schema import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger("safetrack")


@dataclass(frozen=True)
class Comparison:
    """How each detector did, at each false-alarm rate.

    >>> found = compare_detectors("tanks", ["set", "chi2"], rates=[0.05], seeds=1, attacks=2)
    >>> found.to_pandas()["detector"].tolist()
    ['set', 'chi2']
    """

    rows: list[DetectorResult]
    window: int

    def to_pandas(self) -> Any:
        """A `DataFrame` with the rows and columns of detectors.csv."""
        return import_pandas().DataFrame(list(map(asdict, self.rows)))

    def plot(self) -> "Figure":
        """Detection rate, delay and undetected harm, against the false alarms."""
        with on_screen() as figure:
            return draw_results(figure, self.rows, self.window)


def compare_detectors(
    scenario: Scenario | str | Path,
    detectors: Sequence[Any] | Mapping[str, Any] = (),
    *,
    attacks: int | Sequence[Any] = 10,
    rates: Sequence[float] = preparation.RATES,
    seeds: int = 20,
    window: int = 20,
    kinds: Sequence[str] = preparation.KINDS,
    sizes: tuple[float, float] | None = None,
    workers: int | None = None,
) -> Comparison:
    """Compares detectors on the same seeds and attacks, as `safetrack detectors` does.

    Args:
        scenario: a scenario, its file or its bundled name. Its own attacks and authentication are left out.
        detectors: names such as "cusum{drift=1}", functions, classes or objects; in a dict, by their labels.
            By default the built-in ones and the scenario's own.
        attacks: how many to draw for each seed; or a list of tables and functions, each played on its own.
        rates: the false-alarm rates to find thresholds for.
        seeds: how many, from the scenario's own on.
        window: the steps within which an attack must be detected.
        kinds: the kinds of attack to draw from.
        sizes: the least and the greatest size of a drawn attack, in half-ranges.
        workers: local processes to play on. By default it plays in this one.

    >>> found = compare_detectors("tanks", ["chi2", lambda r: abs(r).max()], rates=[0.05], seeds=2)
    >>> len(found.to_pandas())
    2
    """
    draws = attacks if isinstance(attacks, Integral) else None
    counts = {"seeds": seeds, "window": window, "attacks": 1 if draws is None else draws}
    _check(counts | {"workers": 1 if workers is None else workers}, rates, sizes)
    given = _shared(scenario, attacks if draws is None else [])
    if draws is None and not given.attack:
        raise InputError("attacks is empty. Give a number to draw, or at least one attack.")
    if 2 * window > given.steps:
        raise InputError(f"window = {window} needs a scenario of {2 * window} steps; this has {given.steps}.")
    calm = replace(given, attack=[])
    named = preparation.by_label(
        calm, detectors if isinstance(detectors, list | tuple | Mapping) else [detectors]
    )
    design = design_for(design_problem(calm, log.warning))[0]
    drawn = None
    if draws is not None:
        drawn = Family(tuple(kinds), ("measurement",), sizes or preparation.default_sizes(design))
        drawn.choices()
    calibrated = preparation.calibrated(named, sorted(set(map(float, rates))), design, lambda _: None)
    variant = Variant({}, given.name, {}, *gather_files(given))
    plan = preparation.plan_of(variant, calibrated, seeds, drawn, int(draws or len(given.attack)), window)
    table = _played(plan, work.packed(design), workers)
    for failure in failures(table):
        log.warning("%s", failure)
    return Comparison(table, window)


def _check(counts: dict[str, Any], rates: Any, sizes: Any) -> None:
    for name, count in counts.items():
        if not isinstance(count, Integral) or count < 1:
            raise InputError(f"{name} = {count!r} must be a whole number from 1.")
    listed = list(rates) if hasattr(rates, "__len__") else []
    if not listed or not all(isinstance(rate, Real) and 1e-4 <= float(rate) <= 0.5 for rate in listed):
        raise InputError(f"rates = {rates!r} must be numbers from 0.0001 to 0.5, as in [0.01, 0.05].")
    if sizes is not None and not (
        isinstance(sizes, Sequence) and len(sizes) == 2 and 0 < sizes[0] <= sizes[1]
    ):
        raise InputError(f"sizes = {sizes!r} must be two positive numbers, the smaller first.")


def _shared(source: Scenario | str | Path, attacks: Any) -> Scenario:
    scenario = source if isinstance(source, Scenario) else load_scenario(source)
    keys = preparation.shared_keys(scenario) | {
        "network.clock": "lockstep",
        "attack": plain(attacks, "attack"),
    }
    return build_scenario(to_tables(scenario), Path.cwd(), keys)


def _played(plan: ComparisonPlan, design: bytes, workers: int | None) -> list[DetectorResult]:
    with tempfile.TemporaryDirectory(prefix="safetrack-") as folder, open_store(Path(folder), "") as store:
        if workers is None:
            _play_here(plan, store, design)
        else:
            _play_on_workers(plan, store, design, workers)
        results = [result for _, result in store.results(len(plan))]
        if failed := [result["failure"] for result in results if "failure" in result]:
            raise NodeError(f"{len(failed)} of {len(plan)} runs failed. The first: {failed[0]}")
        if violated := sum(result["status"] == "violated" for result in results):
            log.warning(
                "A LIMIT WAS VIOLATED in %d runs. No detector can cause that: check the noise bound.",
                violated,
            )
        return results_of(plan, store)


def _play_here(plan: ComparisonPlan, store: Store, design: bytes) -> None:
    for first in range(0, len(plan), plan.draws):
        jobs = [plan.job(row) for row in range(first, first + plan.draws)]
        calm = encode(replace(jobs[0].scenario, attack=[]))
        batch = work.Batch(calm, [(job.draw, encode(job.scenario.attack)) for job in jobs])
        results = work.play(plan.player, batch, plan.variants[0].files, design)
        for job, result in zip(jobs, results, strict=True):
            store.keep(job.row, result)


def _play_on_workers(plan: ComparisonPlan, store: Store, design: bytes, workers: int) -> None:
    from safetrack.campaigns.driver import Driver
    from safetrack.running.cluster import connect  # Dask is slow to import

    variant = plan.variants[0]
    store.keep_design(variant.design_key(variant.scenario), design)
    with connect(None, workers) as client:
        Driver(plan, store, client).run(lambda _: None)
