"""report.html: one run, or several side by side."""

from contextlib import suppress
from pathlib import Path

from safetrack.results.stored import StoredRun
from safetrack.results.summary import violated
from safetrack.results.wording import (
    ATTACK_HEADER,
    attack_rows,
    caveats,
    design_line,
    design_notices,
    distrust,
    summary_rows,
)
from safetrack.scenarios.setup import SETUP
from safetrack.viewing.comparing import plant_groups, task_groups
from safetrack.viewing.curves import shown_curves
from safetrack.viewing.ending import ending_of
from safetrack.viewing.page import assemble
from safetrack.viewing.payload import OF_A_WATCH, Json, backdrop, names, pack, planes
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
    described: Json = {
        "name": summary.get("name"),
        "mode": summary.get("mode"),
        "ending": ending_of(summary) if summary else None,
        "violated": violated(summary),
        "partial": bool(run.faults) or "plant" in summary.get("incomplete_records", ()),
        "error": summary.get("tracking_error"),
        "notices": _notices(run),
        "attacks": [ATTACK_HEADER, *attack_rows(summary)],
        "versions": summary.get("versions"),
        "scenario": _scenario_text(run),
        "stations": [],
    }
    if run.design:
        outputs, inputs = names(run.scenario, *run.design.sizes[:2], run.design)
        described["design"] = design_line("Design", run.design)
        described["curves"] = shown_curves(run.design, outputs + inputs)
    if run.trace:
        station: Json = {
            "mode": summary.get("mode"),
            "otherFilter": summary.get("filter") not in (None, "verifier"),
        }
        station |= backdrop(run.scenario, run.design, run.trace.x.shape[1], run.trace.u.shape[1], run.trace)
        station["packed"] = pack(run.trace, run.design)
        station["planes"] = planes(run.design, station["pair"]) if run.design else {}
        station["designNotes"] = run.design.facts.notices if run.design else []
        if summary.get("watch"):
            station |= OF_A_WATCH | {"watch": summary["watch"], "scored": run.design is not None}
        described["stations"].append(station)
    return described


def _notices(run: StoredRun) -> list[str]:
    notices = [f"This folder is incomplete. {fault}" for fault in run.faults]
    if run.summary:
        notices += caveats(run.summary)
    if run.design and run.trace:  # then the page gives them with the design's verdict
        notices = [each for each in notices if each not in distrust(run.design.doubts)]
    elif run.design:
        notices += design_notices(run.design)
    if run.trace and (watch := (run.summary or {}).get("watch")):  # which has a place of its own too
        notices = [each for each in notices if each != watch["sentence"]]
    return list(dict.fromkeys(notices))


def _scenario_text(run: StoredRun) -> str | None:
    """With no path of the machine that it ran on."""
    inside = (run.folder / SETUP).absolute()

    def short(name: str) -> str:
        path = Path(name)
        return path.relative_to(inside).as_posix() if path.is_relative_to(inside) else path.name

    return None if run.scenario is None else to_toml(with_paths(run.scenario, short)).decode()
