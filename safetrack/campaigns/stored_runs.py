"""The runs of a campaign's folder. It holds only their figures, so they are played again from its plan."""

from collections.abc import Iterator
from functools import partial
from math import isclose
from pathlib import Path, PurePath
from typing import Any

import msgspec
from msgspec.json import encode
from msgspec.structs import replace

from safetrack.campaigns import work
from safetrack.campaigns.plan import Plan, Variant
from safetrack.campaigns.store import STORE, Store, open_store
from safetrack.results.run import AnyRun
from safetrack.scenarios.draws import Family
from safetrack.scenarios.setup import Files
from safetrack_common.errors import InputError
from safetrack_common.node import objects
from safetrack_common.scenario.schema import Scenario


class _StoredVariant(msgspec.Struct):
    columns: dict[str, str]
    scenario: Scenario
    files_digest: str


class _StoredPlan(msgspec.Struct):
    variants: list[_StoredVariant]
    files: dict[str, Files]  # by their digest
    seeds: int
    family: Family | None
    draws: int
    hostile: bool


def keep_plan(plan: Plan, store: Store) -> None:
    """Each file is kept once, however many variants name it."""
    variants = [_StoredVariant(each.columns, each.scenario, each.files_digest) for each in plan.variants]
    files = {each.files_digest: each.files for each in plan.variants}
    store.keep_plan(encode(_StoredPlan(variants, files, plan.seeds, plan.family, plan.draws, plan.hostile)))


def is_campaign(folder: Path) -> bool:
    return (folder / STORE).is_file()


def runs_of(folder: Path) -> Iterator[tuple[int, AnyRun | None]]:
    """Each row with its run, or with None if it failed or has not been played."""
    with open_store(folder, None) as store:
        plan = _plan_in(store, folder)
        results = dict(store.results(len(plan)))
        for row in range(len(plan)):
            if row not in results or results[row]["status"] == "failed":
                yield row, None
                continue
            again = _play_again(plan, store, row)
            if "failure" in again:
                raise InputError(f"{folder}, row {row}: it cannot be played again: {again['failure']}")
            if not all(_agree(results[row][name], again[name]) for name in work.FROM_SUMMARY):
                raise InputError(
                    f"{folder}, row {row}: played again, it has other figures than the campaign found. Another "
                    "release played it, or your code does not repeat from the seed. Play the campaign in a new folder."
                )
            yield row, again["run"]


def _plan_in(store: Store, folder: Path) -> Plan:
    if (content := store.plan()) is None:
        raise InputError(
            f"{folder} does not hold its campaign's plan. Repeat the `safetrack campaign` command that made it, "
            "which adds the plan and plays no finished run again."
        )
    if objects.any_in(str(content)):
        raise InputError(
            f"{folder}: this campaign used objects of a Python program, which no folder holds. In that program, "
            'save the rows with safetrack.run(study.scenario(row)).save(f"runs/{row}"), and export those.'
        )
    try:
        stored = msgspec.json.decode(content, type=_StoredPlan)
        if not all(_stays_inside(name) for files in stored.files.values() for name in files):
            raise ValueError("it names a file outside its own")
        variants = [
            Variant(each.columns, each.scenario, {}, each.scenario, stored.files[each.files_digest])
            for each in stored.variants
        ]
    except (msgspec.DecodeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{folder / STORE}: its plan is damaged ({error}). Repeat the campaign's command."
        ) from None
    return Plan(variants, stored.seeds, stored.family, stored.draws, stored.hostile)


def _stays_inside(name: str) -> bool:
    return not PurePath(name).is_absolute() and ".." not in PurePath(name).parts


def _play_again(plan: Plan, store: Store, row: int) -> work.Result:
    job = plan.job(row)
    variant, calm = plan.variants[job.variant], replace(job.scenario, attack=[])
    batch = work.Batch(encode(calm), [(job.draw, encode(job.scenario.attack))])
    design = store.design(variant.design_key(calm)) or work.make_design(batch.scenario, variant.files)
    player = partial(work.measuring, plan.hostile, keeps_the_run=True)
    return work.play(player, batch, variant.files, design)[0]


def _agree(stored: Any, again: Any) -> bool:
    """Whether two figures agree, to within what another machine's round-off may change."""
    if stored is None or again is None:
        return stored is again
    return isclose(stored, again, rel_tol=1e-6, abs_tol=1e-9)
