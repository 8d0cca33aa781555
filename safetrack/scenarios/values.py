"""Python's values as those of a scenario file."""

import logging
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from types import SimpleNamespace
from typing import Any

import msgspec
import numpy as np

from safetrack_common.errors import InputError
from safetrack_common.node import objects
from safetrack_common.node.sharing import shared_variables
from safetrack_common.scenario.reading import to_tables

_CODE = re.compile(r"plant\.class|(station\.[\w-]+\.)?defence\.(tracker|detector|filter)|attack\.-?\d+\.file")
_ATTACK = re.compile(r"attack\.-?\d+")
# Where the code at each key runs, by the first of these that is in the key.
_NODES = {"plant.class": "plant", "defence.filter": "plant", "defence": "controller", "attack": "proxy"}
_DATA = (str, bytes, int, float, Mapping, list, tuple, os.PathLike, np.ndarray, np.generic, msgspec.Struct)


@dataclass
class _Code:
    """A function, class or object at its key, until it has a name."""

    key: str
    thing: Any
    name: str = ""


def plain(value: Any, key: str = "") -> Any:
    """Arrays become lists, paths text, and code its name. `key` is the value's place in the scenario."""
    found: list[_Code] = []
    converted = _converted(value, key, found)
    by_node: dict[str, list[_Code]] = {}
    for code in found:
        node = next(node for start, node in _NODES.items() if start in code.key)
        by_node.setdefault(node, []).append(code)
    for codes in by_node.values():
        _keep(codes)
    _tell_what_is_parted(by_node)
    return _named(converted) if found else converted


def _keep(codes: list[_Code]) -> None:
    """The code of one node is copied as one, so that it shares its variables as it would in a file."""
    things = [code.thing for code in codes]
    try:
        names = objects.keep_together(things, list(map(label_of, things)))
    except InputError as error:
        raise InputError(f"{', '.join(code.key for code in codes)}: {error}") from None
    for code, name in zip(codes, names, strict=True):
        code.name = name


def _tell_what_is_parted(by_node: dict[str, list[_Code]]) -> None:
    things = {node: [code.thing for code in codes] for node, codes in by_node.items()}
    for one, other in combinations(things, 2):
        if names := shared_variables(things[one], things[other]):
            logging.getLogger("safetrack").warning(
                "Your code for the %s and for the %s both use %s. These nodes are separate programs, so each gets "
                "a copy, and neither sees what the other changes.",
                one, other, ", ".join(names),
            )  # fmt: skip


def _named(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _named(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_named, value))
    return value.name if isinstance(value, _Code) else value


def _converted(value: Any, key: str, found: list[_Code]) -> Any:
    if key == "attack" and is_code(value):
        value = [value]
    if _ATTACK.fullmatch(key):
        value = _attack(value)
    if _CODE.fullmatch(key) and is_code(value):
        found.append(_Code(key, value))
        return found[-1]
    if isinstance(value, Mapping):
        return {name: _converted(item, _inside(key, name), found) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_converted(item, f"{key}.{index}", found) for index, item in enumerate(value)]
    if isinstance(value, os.PathLike):  # as anywhere in Python, it counts from the working directory
        return os.path.abspath(value) if "file" in key.split(".") else os.fspath(value)
    if isinstance(value, msgspec.Struct):
        return to_tables(value)
    array = isinstance(value, np.ndarray | np.generic) if "options" in key else hasattr(value, "__array__")
    return np.asarray(value).tolist() if array else value


def _inside(key: str, name: object) -> str:
    return f"{key}.{name}".replace("[", ".").replace("]", "").lstrip(".")


def is_code(value: Any) -> bool:
    return value is not None and not isinstance(value, _DATA)


def label_of(thing: Any) -> str:
    thing = thing.func if isinstance(thing, partial) else thing
    return str(getattr(thing, "__name__", type(thing).__name__))


def _attack(value: Any) -> Any:
    """Code alone is a whole attack. A function in a table may have a `channel`, which a script may not."""
    table = {"file": value} if is_code(value) else value
    if not isinstance(table, Mapping) or not is_code(code := table.get("file")):
        return table
    table = {"kind": "script", **table}
    channel = "actuation" if table.get("channel") == "input" else table.get("channel")
    if channel in ("measurement", "actuation") and callable(code) and not isinstance(code, type):
        del table["channel"]
        table["file"] = SimpleNamespace(__name__=label_of(code), **{str(channel): code})
    return table
