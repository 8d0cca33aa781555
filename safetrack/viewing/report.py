"""report.html: one run, or several side by side."""

from contextlib import suppress
from pathlib import Path

from safetrack.results.stored import StoredRun
from safetrack.results.summary import violated
from safetrack.results.wording import (
    ATTACK_HEADER,
    STATION_HEADER,
    attack_rows,
    caveats,
    design_line,
    design_notices,
    distrust,
    station_rows,
    summary_rows,
)
from safetrack.scenarios.setup import SETUP
from safetrack.viewing.comparing import plant_groups, task_groups
from safetrack.viewing.curves import shown_curves
from safetrack.viewing.ending import ending_of
from safetrack.viewing.page import assemble
from safetrack.viewing.payload import OF_A_WATCH, Json, backdrop, pack, planes
from safetrack_common.errors import InputError
from safetrack_common.files import write_bytes
from safetrack_common.scenario.paths import with_paths
from safetrack_common.scenario.reading import to_toml

_COMPARISON = "safetrack: a comparison"  # the title, by which such a file is known


def labels(runs: list[StoredRun]) -> list[str]:
    """Each run's folder, with its defence."""
    names = [run.folder.resolve().name for run in runs]
    if len(set(names)) < len(names):
        names = [str(run.folder) for run in runs]
    names = [name.encode(errors="replace").decode() for name in names]  # a folder's name need not be text
    modes = [(run.summary or {}).get("mode") for run in runs]
    return [
        name if mode in (None, name) else f"{name} ({mode})" for name, mode in zip(names, modes, strict=True)
    ]


def write_report(runs: list[StoredRun], path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is an HTML file, so end its name in .html.")
    described = [
        _described(run) | {"label": label, "plant": plant, "task": task}
        for run, label, plant, task in zip(
            runs, labels(runs), plant_groups(runs), task_groups(runs), strict=True
        )
    ]
    data = {"runs": described, "summary": summary_rows([run.summary or {} for run in runs])}
    write_bytes(path, assemble("report", data, _COMPARISON if len(runs) > 1 else "safetrack"))


def shows_one_run(path: Path) -> bool:
    """Whether there is a report at this path, and it is no comparison."""
    with suppress(OSError), path.open("rb") as file:
        return f"<title>{_COMPARISON}</title>".encode() not in file.read(1000)
    return False


def _described(run: StoredRun) -> Json:
    summary = run.summary or {}
    # A damaged folder of several stations may have none that can be shown alone. Then the whole is shown.
    parts = run.stations or {"": run}
    stations = [_station(name, own) for name, own in parts.items() if own.trace]
    return {
        "name": summary.get("name"),
        "mode": summary.get("mode"),
        "ending": ending_of(summary) if summary else None,
        "violated": violated(summary),
        "partial": bool(run.faults) or "plant" in summary.get("incomplete_records", ()),
        "error": summary.get("tracking_error"),
        "notices": _notices(run),
        "byStation": [STATION_HEADER, *station_rows(summary)],
        "attacks": [ATTACK_HEADER, *attack_rows(summary)],
        "versions": summary.get("versions"),
        "scenario": _scenario_text(run),
        "stations": stations,
    }


def _station(name: str, run: StoredRun) -> Json:
    trace, summary, design = run.trace, run.summary or {}, run.design
    assert trace is not None
    station: Json = {
        "mode": summary.get("mode"),
        "otherFilter": summary.get("filter") not in (None, "verifier"),
    }
    station |= backdrop(run.scenario, design, trace.x.shape[1], trace.u.shape[1], trace)
    station |= {
        "name": name,
        "packed": pack(trace, design),
        "ending": ending_of(summary) if summary else None,
    }
    if design is not None:
        station |= {
            "planes": planes(design, station["pair"]),
            "design": design_line(f"Design of {name}" if name else "Design", design),
            "designNotes": design.facts.notices,
            "curves": shown_curves(design, station["states"] + station["inputs"]),
        }
    if summary.get("watch"):
        station |= OF_A_WATCH | {"watch": summary["watch"], "scored": design is not None}
    return station


def _notices(run: StoredRun) -> list[str]:
    summary, design = run.summary or {}, run.design
    notices = [f"This folder is incomplete. {fault}" for fault in run.faults]
    notices += caveats(summary) if summary else []
    if not run.trace:
        return list(dict.fromkeys([*notices, *(design_notices(design) if design else [])]))
    # Above the plots, these have places of their own.
    placed = distrust(design.doubts) if design else []
    if summary.get("watch"):
        placed.append(summary["watch"]["sentence"])
    return [each for each in dict.fromkeys(notices) if each not in placed]


def _scenario_text(run: StoredRun) -> str | None:
    """The scenario as TOML, with no path of the machine that it ran on."""
    inside = (run.folder / SETUP).absolute()

    def short(name: str) -> str:
        path = Path(name)
        return path.relative_to(inside).as_posix() if path.is_relative_to(inside) else path.name

    return None if run.scenario is None else to_toml(with_paths(run.scenario, short)).decode()
