"""report.html: one run, or several side by side."""

from pathlib import Path

from safetrack.results.stored import StoredRun
from safetrack.results.wording import (
    ATTACK_HEADER,
    attack_rows,
    caveats,
    design_line,
    design_notices,
    summary_rows,
)
from safetrack.scenarios.setup import SETUP
from safetrack.viewing.curves import shown_curves
from safetrack.viewing.page import assemble
from safetrack.viewing.payload import Json, backdrop, names, pack, planes
from safetrack_common.errors import InputError
from safetrack_common.files import write_bytes
from safetrack_common.scenario.paths import with_paths
from safetrack_common.scenario.reading import to_toml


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
    data = {
        "runs": [_described(run, label) for run, label in zip(runs, labels(runs), strict=True)],
        "summary": summary_rows([run.summary or {} for run in runs]),
    }
    write_bytes(path, assemble("report", data))


def _described(run: StoredRun, label: str) -> Json:
    summary, notices = run.summary or {}, [f"This folder is incomplete. {fault}" for fault in run.faults]
    described: Json = {"label": label, "name": summary.get("name", label), "mode": summary.get("mode")}
    if run.summary:
        notices += caveats(summary)
        described |= {"attacks": [ATTACK_HEADER, *attack_rows(summary)], "versions": summary.get("versions")}
    if run.scenario:
        inside = (run.folder / SETUP).absolute()

        def short(name: str) -> str:
            path = Path(name)
            return path.relative_to(inside).as_posix() if path.is_relative_to(inside) else path.name

        described["scenario"] = to_toml(with_paths(run.scenario, short)).decode()
    if run.design:
        described["design"] = design_line("Design", run.design)
        outputs, inputs = names(run.scenario, *run.design.sizes[:2], run.design)
        described["curves"] = shown_curves(run.design, outputs + inputs)
        notices += design_notices(run.design)
    if run.trace is not None and len(run.trace):
        described |= backdrop(run.scenario, run.design, run.trace.x.shape[1], run.trace.u.shape[1], run.trace)
        described |= {
            "partial": bool(
                run.faults or summary.get("failure") or "plant" in summary.get("incomplete_records", ())
            ),
            "steps": pack(run.trace, run.design),
            "planes": planes(run.design, described["pair"]) if run.design else {},
        }
    return described | {"notices": list(dict.fromkeys(notices))}
