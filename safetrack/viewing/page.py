"""Puts the page together as one file: its markup, style, scripts, Plotly, and its data."""

import re
from pathlib import Path

from plotly.offline import get_plotlyjs

from safetrack.viewing.payload import Json, encode

_STATIC = Path(__file__).parent / "static"
_SHARED = (
    "dom.js", "steps.js", "station.js", "story.js", "diagram.js", "map.js",
    "style.js", "dragging.js", "history.js", "plane.js", "view.js",
)  # fmt: skip
_SCRIPTS = {
    "live": (*_SHARED, "server.js", "attacker.js", "operator.js", "live.js"),
    "report": (*_SHARED, "comparison.js", "report.js"),
}


def assemble(kind: str, data: Json, title: str = "safetrack") -> bytes:
    """`kind` is "live" or "report". The data can hold any text: no `<` in it reaches the HTML parser."""
    parts = {
        "TITLE": title,
        "STYLE": _read("page.css"),
        "KIND": kind,
        "DATA": encode(data).decode().replace("<", "\\u003c"),
        "PLOTLY": get_plotlyjs(),
        "SCRIPT": "\n".join(map(_read, _SCRIPTS[kind])),
    }
    return re.sub(r"@@([A-Z]+)@@", lambda slot: parts[slot[1]], _read("page.html")).encode()


def _read(name: str) -> str:
    return (_STATIC / name).read_text("utf-8")
