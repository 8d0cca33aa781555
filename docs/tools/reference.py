"""Writes reference/commands.md and reference/python.md from the code. A test fails while they are out of date."""

import inspect
import re
from functools import cached_property
from pathlib import Path

import click

import attacker_proxy
import controller_node
import plant_node
import safetrack
from safetrack.api.campaign import Campaign
from safetrack.api.comparison import Comparison
from safetrack.api.nodes import Nodes
from safetrack.api.results import Design, Run, WholeDesign, WholeRun
from safetrack.cli import _safetrack

FOLDER = Path(__file__).parents[1] / "reference"
WRITTEN_BY = "<!-- docs/tools/reference.py writes this page from the code. -->"

FUNCTIONS = [
    "load_scenario", "make_scenario", "design", "run", "verify", "load_design", "load_run", "campaign",
    "compare_detectors", "make_env", "InputError", "SafetrackError",
]  # fmt: skip
# Each public name, by the part of the page that it stands in, with those of its members that are public.
PUBLIC = {
    "`import safetrack`": {getattr(safetrack, name): "" for name in FUNCTIONS},
    "What they return": {
        Design: "trusted doubts halfspaces equilibria nominal disturbance_gain plot save",
        Run: "safe to_pandas plot report save",
        WholeDesign: "trusted doubts save",
        WholeRun: "safe to_pandas plot report save",
        Campaign: "safe to_pandas means scenario",
        Comparison: "to_pandas plot",
    },
    "`import attacker_proxy`": {
        attacker_proxy.Message: "channel values applied disturbances setpoint raw drop delay",
        attacker_proxy.PlantMode: "",
    },
    "`import plant_node`": {
        plant_node.Plant: "reset measure apply",
        plant_node.SafetyFilter: "input",
        plant_node.FilterContext: "fallback worst_case",
    },
    "`import controller_node`": {
        controller_node.Tracker: "input",
        controller_node.TrackerContext: "equilibrium",
        controller_node.Detector: "score",
        controller_node.DetectorContext: "",
    },
    "The pytest fixture": {
        Nodes: "wait_for step start_attack stop_attack kill start expect log read finish stop",
    },
}

COMMANDS = """
`SCENARIO` is a TOML file, the name of a [bundled one](../gallery.md), or a run's folder. `safetrack COMMAND --help` gives the same options.
`python -m plant_node`, `controller_node` and `attacker_proxy` each [start one node](../how-to/separate-hosts.md).

- `--set table.key=value` overrides a [scenario key](scenario.md). The value is TOML, or else text, and lists count from 0, as in `attack.0.end=90`.
  A relative path counts from the working directory, unless it is beside your scenario file.
- `--script` adds to the scenario's attacks, which `--set "attack=[]"` removes.
- `--design` needs a design with the scenario's limits. Otherwise designs are cached by a digest of their data and settings, in your cache folder
  (`~/.cache/safetrack` on Linux) or in `SAFETRACK_CACHE`. The cache can be deleted at any time.
- In lockstep, `--in-process` gives the same `trace.csv`, byte for byte.

## Exit status

| Status | Means |
|---|---|
| 0 | done and safe |
| 1 | a limit was violated, or a check failed |
| 2 | bad input, or no design exists |
| 3 | a [sensor](devices.md#failed-sensors), a node, a script, a campaign's run or a compared detector failed, or [steps are missing](files.md#when-a-record-has-a-gap) from the plant's record |
| 4 | safetrack itself failed. With `SAFETRACK_TRACEBACK=1` it prints where |
| 130 | interrupted: by Ctrl-C, SIGTERM or, except in a real-time run, a closed terminal |

After Ctrl-C or a failure no process is left, and the folder holds the steps so far. If `--out` has no room, the run is kept in the
temporary folder, the cache or the working directory, and the error says where. If none has room, the trace is printed.
"""  # noqa: E501

PYTHON = """
These are all the public names. A test runs each example, after `import safetrack` and an import of the name itself. Notices go to the logger
`safetrack`. `examples/notebook.ipynb` has an attack, a detector and a campaign, and `examples/from_arrays.py` starts from a python-control system.
"""  # noqa: E501


def _table(header: list[str], rows: list[list[str]]) -> str:
    cells = [header, *([cell.replace("|", "\\|") for cell in row] for row in rows)]
    lines = [f"| {' | '.join(row)} |" for row in cells]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def _as_code(text: str) -> str:
    """Options and scenario keys, which the terminal shows bare."""
    pattern = r"(?<![`\w])(--[a-z-]+|(?:defence|data|network)\.[a-z_]+(?:=\w+)?)"
    return re.sub(rf"`[^`]*`|{pattern}", lambda found: f"`{found[1]}`" if found[1] else found[0], text)


def _command(name: str) -> str:
    command = _safetrack.get_command(None, name)
    context, rows = click.Context(command, info_name=name), []
    for option in command.params:
        if isinstance(option, click.Option) and not option.hidden:
            default = option.show_default if isinstance(option.show_default, str) else option.default
            shown = str(default) if type(default) in (str, int, float) else ""
            rows.append([f"`{option.get_help_record(context)[0]}`", shown, _as_code(option.help or "")])
    usage = " ".join(command.collect_usage_pieces(context))
    parts = [f"## {name}", f"`safetrack {name} {usage}`", _as_code(inspect.cleandoc(command.help))]
    if rows:
        parts.append(_table(["Option", "Default", "Meaning"], rows))
    return "\n\n".join(parts)


def _called(name: str, thing: object) -> str:
    if isinstance(thing, property | cached_property):
        return name
    signature = inspect.signature(thing)
    bare = [
        each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"
    ]
    return name + str(inspect.Signature(bare)).replace("'", '"')


def _paragraph(text: str) -> str:
    title, _, rest = text.partition(":\n")
    if text.startswith(">>>"):
        return f"```pycon\n{text}\n```"
    if title not in ("Args", "Attributes"):
        return text
    entries = re.findall(r"^    (\S+): (.*(?:\n        .*)*)", rest, re.M)
    rows = [[f"`{name}`", " ".join(meaning.split())] for name, meaning in entries]
    return _table(["Argument" if title == "Args" else "Attribute", "Is"], rows)


def _name(thing: object, members: str) -> str:
    *prose, example = map(_paragraph, inspect.getdoc(thing).split("\n\n"))
    parts = [f"### {thing.__name__}"]
    if inspect.isfunction(thing):
        parts.append(f"`{_called(thing.__name__, thing)}`")
    rows = [
        [f"`{_called(name, getattr(thing, name))}`", " ".join(inspect.getdoc(getattr(thing, name)).split())]
        for name in members.split()
    ]
    members = [_table(["Member", "Does"], rows)] if rows else []
    return "\n\n".join([*parts, *prose, *members, example])


def pages() -> dict[Path, str]:
    commands = ["# Commands", WRITTEN_BY, COMMANDS.strip(), *map(_command, _safetrack.list_commands(None))]
    python = ["# Python", WRITTEN_BY, PYTHON.strip()]
    for title, names in PUBLIC.items():
        python += [f"## {title}", *(_name(*each) for each in names.items())]
    return {
        FOLDER / "commands.md": "\n\n".join(commands) + "\n",
        FOLDER / "python.md": "\n\n".join(python) + "\n",
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
