"""From a TOML file and overrides to a checked scenario, and back."""

import logging
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec

from safetrack_common.errors import InputError
from safetrack_common.files import read_bytes
from safetrack_common.scenario.checks.whole import check_numbers, check_scenario
from safetrack_common.scenario.explaining import explain
from safetrack_common.scenario.paths import with_paths
from safetrack_common.scenario.schema import VERSION, Scenario
from safetrack_common.text import decode, in_doubt, is_legacy
from safetrack_common.tolerances import USUAL_SAMPLES

MAX_DEPTH = 100  # of tables and lists within each other; a scenario's own keys need 5
_TOO_DEEP = (
    f"keys, tables or lists are nested more than {MAX_DEPTH} deep, which is the most that safetrack reads."
)

# A text that is not closed matches too, so that no part of a file is searched twice.
_TEXT_OR_COMMENT = re.compile(
    r"""
      \"\"\" (?: [^"\\] | \\. | ""?(?!") )*+ "{0,5}
    | \'\'\' (?: [^'] | \'\'?(?!') )*+ '{0,5}
    | " (?: [^"\\\n] | \\. )*+ "?
    | ' [^'\n]*+ '?
    | \# [^\n]*+
    """,
    re.VERBOSE | re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH}}}")


def read_scenario(
    path: Path, overrides: Mapping[str, Any] | None = None, bases: Path | None = None
) -> Scenario:
    """`bases` is the folder of the scenarios that this one may name as its `base`."""
    tables = _read_tables(path, bases)
    try:
        return build_scenario(tables, path.parent, overrides, bundled=path.parent == bases)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _read_tables(path: Path, bases: Path | None) -> dict[str, Any]:
    content = read_bytes(path)
    text = decode(content, path)
    try:
        tables = _parse(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValueError as error:
        raise InputError(f"{path}: this is not valid TOML: {error}.{_hint(str(error), text)}") from None
    if is_legacy(content):
        _check_code_page(path, tables)
    tables = {"name": path.stem} | tables
    if bases is None or "base" not in tables:
        return tables
    if (name := tables.pop("base")) not in (known := sorted(each.stem for each in bases.glob("*.toml"))):
        raise InputError(f"{path.name}: base = {name!r} must name a bundled scenario: {', '.join(known)}.")
    merged: dict[str, Any] = _with_files_in(bases, _read_tables(bases / f"{name}.toml", bases))
    for key, value in tables.items():
        both = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | value if both else value
    return merged


def _parse(text: str) -> dict[str, Any]:
    """A deep key is looked for first, since tomllib's memory grows with the square of its depth."""
    if _DEEP_KEY.search(_TEXT_OR_COMMENT.sub("text", text)):
        raise InputError(_TOO_DEEP)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    check_depth(tables)
    return tables


def check_depth(value: Any, room: int = MAX_DEPTH) -> None:
    if isinstance(value, Mapping | list | tuple):
        if not room:
            raise InputError(_TOO_DEEP)
        for item in value.values() if isinstance(value, Mapping) else value:
            check_depth(item, room - 1)


def _hint(complaint: str, text: str) -> str:
    """A hint for the causes that tomllib's complaint does not show."""
    if "\\" in complaint or "hex" in complaint:
        return " In a Windows path, write / for \\."
    place = re.search(r"line (\d+), column (\d+)", complaint)
    sign = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if sign == "`":
        return " Remove the lines of ``` that came with the copy."
    if not sign.isascii():
        name = unicodedata.name(sign, ascii(sign)).lower()
        return f" There is a {name} there, as in text from a web page. Type a plain space, quote or minus instead."
    return ""


def _with_files_in(folder: Path, value: Any) -> Any:
    """A base's tables, with its files and plug-ins named in full: they are beside it, not beside the user's file."""
    if isinstance(value, dict):
        return {key: _with_files_in(folder, item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_files_in(folder, item) for item in value]
    names_a_file = isinstance(value, str) and os.path.isfile(folder / value.partition(":")[0])
    return str(folder.absolute() / value) if names_a_file else value


def _check_code_page(path: Path, tables: dict[str, Any]) -> None:
    """We read it as Western European. Other scripts then turn into runs of accented letters."""
    doubtful = [(key, text) for key, text in _texts(tables, "") if in_doubt(text)]
    for key, text in doubtful:
        if re.search(r"[^\0-\x7f°]{3}|\ufffd", text):
            raise InputError(
                f"{path.name} is not UTF-8, so {key} would read {text!r}. Save the file as UTF-8."
            )
    if doubtful:
        logging.getLogger("safetrack").warning(
            "%s is not UTF-8, and is read as Western European: %s is %r. If that is wrong, save the file as UTF-8.",
            path.name,
            *doubtful[0],
        )


def _texts(value: Any, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _texts(item, f"{key}[{index}]")
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _texts(item, f"{key}.{name}" if key else name)


def build_scenario(
    tables: dict[str, Any], folder: Path, overrides: Mapping[str, Any] | None = None, bundled: bool = False
) -> Scenario:
    """Checks the tables, and makes the paths in them absolute. A `bundled` one has no file of the user's beside it."""
    texts = [text for _, text in _texts(dict(overrides or {}), "")]
    overridden = {*texts, *(text.rpartition(":")[0] for text in texts)}  # the latter for file.py:Class
    for key, value in (overrides or {}).items():
        _override(tables, key, value)
    check_depth(tables)
    if (version := tables.get("version", VERSION)) != VERSION:
        advice = (
            "Upgrade it." if type(version) is int and version > VERSION else f"Write version = {VERSION}."
        )
        raise InputError(f"version = {version!r}: this safetrack reads version {VERSION}. {advice}")
    _fill_in(tables)
    check_numbers(tables)
    try:
        scenario = msgspec.convert(tables, Scenario)
    except msgspec.ValidationError as error:
        raise InputError(explain(error)) from None
    check_scenario(scenario)

    def locate(name: str) -> str:
        path = Path(name.replace("\\", "/"))
        if name in overridden:
            return str(path.absolute() if bundled else _beside_or_here(path, folder))
        return str((folder / path).absolute())

    return with_paths(scenario, locate)


def _beside_or_here(path: Path, folder: Path) -> Path:
    """The file of an override: beside the scenario, as its own are, or else in the working directory."""
    beside, here = (folder / path).absolute(), path.absolute()
    if not os.path.exists(beside):
        return here
    if os.path.exists(here) and not here.samefile(beside):
        logging.getLogger("safetrack").warning(
            "%s is both beside the scenario and in the working directory. %s is used; for the other, write %s.",
            path, beside, here,
        )  # fmt: skip
    return beside


def _fill_in(tables: dict[str, Any]) -> None:
    """Synonyms, and the defaults that depend on other keys."""
    attacks, limits = tables.get("attack"), tables.get("limits")
    for attack in attacks if isinstance(attacks, list) else ():
        if isinstance(attack, dict) and attack.get("channel") == "input":
            attack["channel"] = "actuation"
    data = tables.get("data", {})
    if isinstance(limits, dict) and "y" in limits and isinstance(data, dict) and "file" not in data:
        tables["data"] = {"trajectories": 1, "samples": USUAL_SAMPLES} | data


def parse_override(assignment: str) -> tuple[str, Any]:
    """`table.key=value`, where the value is TOML or else plain text."""
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        raise InputError(f'"{assignment}" is not of the form table.key=value, as in defence.mode=none.')
    try:
        return key.strip(), _parse(f"value = {text}")["value"]
    except ValueError:
        return key.strip(), text.strip()


def _override(tables: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.replace("[", ".").replace("]", "").split(".")
    node: Any = tables
    try:
        for part in parents:
            node = node[_place_in(node, part)] if isinstance(node, list) else node.setdefault(part, {})
        node[int(last) if isinstance(node, list) else last] = value
    except (ValueError, IndexError, TypeError, AttributeError):
        raise InputError(
            f"cannot set {key}: there is no such place. Entries of a list count from 0, as in attack.0.end."
        ) from None


def _place_in(entries: list[Any], part: str) -> int:
    """A station also goes by its name, as in station.north.reads."""
    names = [each.get("name") if isinstance(each, dict) else None for each in entries]
    return names.index(part) if part in names else int(part)


def to_tables(value: Any) -> Any:
    """A scenario, or a part of one, as plain tables without the keys that are not set."""
    plain = msgspec.to_builtins(value)
    if isinstance(plain, dict):
        return {key: to_tables(item) for key, item in plain.items() if item is not None and item != {}}
    return [to_tables(item) for item in plain] if isinstance(plain, list) else plain


def to_toml(scenario: Scenario) -> bytes:
    return msgspec.toml.encode(to_tables(scenario))
