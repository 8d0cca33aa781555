"""The functions that `import safetrack` offers."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from safetrack.api.arrays import Logged, label_keys, log_file, plant_keys
from safetrack.api.results import public_design, public_run
from safetrack.preparing.data import refuse_stations
from safetrack.preparing.station_designs import check_whole_fit, design_scenario
from safetrack.results import stored
from safetrack.results.run import completed, play_in_process, play_over_sockets
from safetrack.results.wording import design_notices, distrust, gaps
from safetrack.scenarios.catalogue import load_scenario
from safetrack.scenarios.notices import whole_notices
from safetrack.scenarios.values import plain
from safetrack_common.errors import InputError
from safetrack_common.scenario.reading import build_scenario, check_depth
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets import design as designs
from safetrack_common.sets.stations import AnyDesign, load_any_design
from safetrack_common.text import read_text

if TYPE_CHECKING:
    from safetrack.checking.checks import Check

_log = logging.getLogger("safetrack")


def make_scenario(*, system: Any = None, log: Logged | list[Logged] | None = None, **keys: Any) -> Scenario:
    """A scenario from the keys of a scenario file, in which numpy arrays may stand for lists.

    Args:
        system: a python-control `StateSpace`, or a pair (A, B). It fills `plant.A` and `plant.B`, and with `limits.y`
            also `plant.C`. The names of its signals fill `labels`. A continuous-time one needs `plant={"dt": ...}`. So
            does one with `dt=None`, which says neither; if that is discrete, build it with `dt=True`.
        log: a pair (states or outputs, inputs) with a row for each step, or a list of such pairs. Measured
            disturbances come as a third array. It fills `data.file`.
        **keys: the tables and keys of a file. `reference` may be a single state or output.

    >>> scenario = make_scenario(
    ...     system=([[0.9]], [[0.5]]),
    ...     plant={"x0": [0]},
    ...     limits={"x": [[-4, 4]], "u": [[-1, 1]], "w": [[-0.01, 0.01]]},
    ...     reference=[2],
    ...     steps=50,
    ... )
    >>> print(run(scenario).trace.x[-1].round(1))
    [2.]
    """
    check_depth(keys)
    tables = plain(keys)
    tables.setdefault("name", "scenario")
    reference = tables.get("reference")
    if isinstance(reference, list) and reference and not isinstance(reference[0], dict):
        tables["reference"] = [{"start": 0, "value": reference}]
    by_outputs = isinstance(limits := tables.get("limits"), dict) and limits.get("y") is not None
    overrides = {} if system is None else plant_keys(system, tables.get("plant"), by_outputs)
    overrides |= label_keys(system, tables, by_outputs)
    if log is None:
        return build_scenario(tables, Path.cwd(), overrides)
    unread = build_scenario(plain(tables), Path.cwd(), overrides | {"data.file": "log.csv"})
    path = log_file(log if isinstance(log, list) else [log], unread)
    return build_scenario(tables, Path.cwd(), overrides | {"data.file": str(path)})


def design(scenario: Scenario | str | Path) -> Any:
    """The `Design` for a scenario, or with stations the `WholeDesign`. It is reused while its data stays the same.

    Args:
        scenario: a scenario, its file or its bundled name.

    >>> design("cstr").trusted
    True
    """
    scenario = load_scenario(scenario)
    made, _ = design_scenario(scenario, _log.warning)
    _warn(design_notices(made))
    return public_design(made, scenario)


def run(
    scenario: Scenario | str | Path = "cstr", design: AnyDesign | None = None, *, sockets: bool = False
) -> Any:
    """Plays a scenario, and returns its `Run`, or with stations its `WholeRun`.

    Args:
        scenario: a scenario, its file or its bundled name.
        design: the defence to use, which must have the scenario's limits. By default the scenario's own.
        sockets: whether to play it as three processes over TCP. By default it is played in this one.

    >>> run("siege").safe, run(load_scenario("siege", {"defence.mode": "none"})).safe
    (True, False)
    """
    scenario, design = with_any_design(scenario, design)
    played = completed((play_over_sockets if sockets else play_in_process)(scenario, design))
    _warn(gaps(played.summary))
    if warning := played.summary["rest_warning"]:
        _warn([warning])
    return public_run(played)


def load_run(folder: str | Path) -> Any:
    """Opens a run that was saved, by this release or an earlier one.

    Args:
        folder: what `safetrack run` or `Run.save` wrote.

    >>> run("cstr").save("runs/first")
    >>> load_run("runs/first").summary["steps"]
    600
    """
    loaded = stored.load_any_run(folder)
    _warn(gaps(loaded.summary))
    return public_run(loaded)


def load_design(path: str | Path) -> Any:
    """Opens a design that was saved, by this release or an earlier one.

    Args:
        path: what `safetrack design` or `Design.save` wrote.

    >>> design("cstr").save("design.json")
    >>> run("siege", load_design("design.json")).safe
    True
    """
    return public_design(load_any_design(path))


def verify(design: AnyDesign | str | Path, scenario: Scenario | str | Path | None = None) -> list["Check"]:
    """The checks of `safetrack verify`, each with its `name`, its `margin` and whether it `passed`.

    Args:
        design: a design, or the path of its file.
        scenario: the scenario that it was made from. With it, the checks begin at the data.

    >>> all(check.passed for check in verify(design("cstr"), "cstr"))
    True
    """
    from safetrack.preparing.verification import check_chain  # slow to import

    given = None if scenario is None else load_scenario(scenario)
    if isinstance(design, AnyDesign):
        return check_chain(design.to_bytes(), "the design", given, _log.warning)
    return check_chain(read_text(Path(design)).encode(), design, given, _log.warning)


def with_any_design(source: Scenario | str | Path, design: AnyDesign | None) -> tuple[Scenario, AnyDesign]:
    """A scenario and a design that fits it, after any notices about them."""
    scenario = load_scenario(source)
    if design is None:
        design, _ = design_scenario(scenario, _log.warning)
    elif not isinstance(design, AnyDesign):
        raise InputError(
            f"design must be what safetrack.design or load_design gave, not a {type(design).__name__}. "
            "To change keys, use load_scenario(scenario, overrides)."
        )
    check_whole_fit(design, scenario)
    _warn(distrust(design.doubts) + whole_notices(scenario, design))
    return scenario, design


def with_design(
    source: Scenario | str | Path, design: designs.Design | None
) -> tuple[Scenario, designs.Design]:
    """A scenario and a design that fits it, for callers that take only a plant with one link."""
    refuse_stations(scenario := load_scenario(source))
    _, found = with_any_design(scenario, design)
    assert isinstance(found, designs.Design)
    return scenario, found


def _warn(notices: list[str]) -> None:
    for notice in notices:
        _log.warning("%s", notice)
