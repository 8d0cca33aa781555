"""The design of any scenario. Stations are designed alone, side by side, and each is cached alone."""

from contextlib import suppress
from pathlib import Path

from safetrack.identification.problem import OutputProblem, Problem
from safetrack.identification.progress import report_stage
from safetrack.preparing.data import Notify, design_problem, silently
from safetrack.preparing.designs import check_fit, design_for, stored_design
from safetrack.preparing.station_data import station_problems
from safetrack.preparing.wiring import shares_of
from safetrack_common.errors import InputError
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.stations import places_of
from safetrack_common.sets.design import Design, parse_design
from safetrack_common.sets.stations import AnyDesign, WholeDesign, designs_in, load_any_design


def design_scenario(
    scenario: Scenario,
    notify: Notify = silently,
    *files: Path,
    force: bool = False,
    side_by_side: bool = True,
) -> tuple[AnyDesign, bool]:
    """The design, and whether all of it was reused, from one of these files or from the cache."""
    if not scenario.station:
        return design_for(design_problem(scenario, notify), *files, force=force)
    problems, kept = station_problems(scenario, notify), _kept_in(files)
    found = {
        name: None if force else kept.get(each.digest) or stored_design(each)
        for name, each in problems.items()
    }
    lacking = {name: problems[name] for name, design in found.items() if design is None}
    made = dict(zip(lacking, _outcomes(list(lacking.values()), side_by_side), strict=True))
    designs = {}
    for name, design in found.items():
        if isinstance(outcome := made.get(name), str):
            from safetrack.preparing.station_advice import why_no_design  # seldom needed

            raise InputError(why_no_design(scenario, name, outcome))
        designs[name] = design or parse_design(outcome or b"", f"the design of station {name}")
    return WholeDesign(places_of(scenario), designs), not lacking


def _kept_in(files: tuple[Path, ...]) -> dict[str, Design]:
    """The designs in these files, by the digest of what each was made from."""
    kept: dict[str, Design] = {}
    for path in files:
        with suppress(InputError):
            kept |= {each.source: each for each in designs_in(load_any_design(path)).values()}
    return kept


def _outcomes(problems: list[Problem | OutputProblem], side_by_side: bool) -> list[bytes | str]:
    if len(problems) < 2 or not side_by_side:
        return list(map(_outcome, problems))
    report_stage(f"designing {len(problems)} stations side by side")
    from dask.system import CPU_COUNT

    from safetrack.running.cluster import connect  # slow to import

    with connect(None, min(CPU_COUNT, len(problems))) as client:
        return list(client.gather(client.map(_outcome, problems, pure=False)))


def _outcome(problem: Problem | OutputProblem) -> bytes | str:
    """A design's file, or why there is none."""
    try:
        return design_for(problem, force=True)[0].to_bytes()
    except InputError as error:
        return str(error)


def check_whole_fit(design: AnyDesign, scenario: Scenario) -> None:
    """A design that the user names may come from other data, but not from other stations or limits."""
    if (design.places if isinstance(design, WholeDesign) else []) != places_of(scenario):
        raise InputError("the design was not made for this scenario's [[station]] tables, or their absence.")
    for own, designed in shares_of(scenario, design).values():
        check_fit(designed, own)
