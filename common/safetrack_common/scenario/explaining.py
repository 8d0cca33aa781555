"""A validation error of msgspec, put in the words of the scenario file."""

import difflib
import re
from typing import Any

import msgspec

from safetrack_common.scenario.drivers import DRIVERS
from safetrack_common.scenario.schema import Scenario

_WORDS = {
    "int": "a whole number",
    "float": "a number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}


def explain(error: msgspec.ValidationError, within: str = "") -> str:
    """A validation error in the words of the scenario file. It is of the whole, or of the table `within` it."""
    parts = re.fullmatch(r"(.*?)(?: - at (?:`key` in )?`\$\.?([\w.\[\]]*)`)?", str(error), re.DOTALL)
    assert parts is not None
    problem, place = parts[1], ".".join(filter(None, (within, parts[2])))
    prefix = f"{place}." if place else ""
    if match := re.search("missing required field `(.*)`", problem):
        return f"{prefix}{match[1]} is missing."
    if match := re.search("unknown field `(.*)`", problem, re.DOTALL):
        known = [field.encode_name for field in _fields(_types_at(place))]
        close = difflib.get_close_matches(match[1], known, 1) or [
            k for k in known if k.lower() == match[1].lower()
        ]
        advice = f"Did you mean {prefix}{close[0]}?" if close else f"The keys there are: {', '.join(known)}."
        return f"{prefix}{match[1]} is an unknown key. {advice}"
    if match := re.search("Invalid enum value (.*)", problem, re.DOTALL):
        options = [str(value) for kind in _types_at(place) for value in getattr(kind, "values", [])]
        return f"{place} cannot be {match[1]}. Choose from: {', '.join(options)}."
    if (form := _right_form(problem, place)) is not None:
        return form
    problem = re.sub(
        "`(.*?)`",
        lambda types: " or ".join(_WORDS.get(name, name) for name in types[1].split(" | ") if name != "null"),
        problem,
    )
    return f"{place}: {problem[0].lower()}{problem[1:]}."


def _right_form(problem: str, place: str) -> str | None:
    """A hint on how to write the value, for the brackets that newcomers leave out."""
    if place in ("attack", "reference") and "got `object`" in problem:
        return f"{place} is a list of tables: head each with [[{place}]], in double brackets."
    driver, last = DRIVERS.get(".".join(place.split(".")[:2])), place.rpartition(".")[2]
    if driver and (example := driver.table.examples.get(last)):
        return f"{place} has the wrong form. Write it as in {last} = {example}."
    if not (match := re.fullmatch(r"([\w.\[\]]+?)(\[0\])?", place)) or not re.match(
        "Expected `[^`]*array", problem
    ):
        return None
    key, name = match[1], match[1].rpartition(".")[2]
    if key.startswith(("limits", "plant")) and name in ("x", "y", "u", "d", "w", "e", "v", "box"):
        return f"{key} needs a pair [low, high] for each component, even for one, as in {key} = [[-4, 4]]."
    if name in ("A", "B", "C", "H", "equilibria"):
        return f"{key} is a list of rows, even with one row or column, as in {key} = [[1.0], [0.5]]."
    if name in ("value", "x0", "c", "weights"):
        return f"{key} is a list with a number for each component, even for one, as in {name} = [1.0]."
    return None


def _types_at(place: str) -> list[Any]:
    """What the schema allows at a place such as `attack[0].kind`, however deep it lies."""
    kinds = _alternatives(msgspec.inspect.type_info(Scenario))
    for part in re.findall(r"\[.*?\]|\w+", place):
        if part.startswith("["):
            inner = [kind.item_type for kind in kinds if hasattr(kind, "item_type")]
        else:
            inner = [field.type for field in _fields(kinds) if field.encode_name == part]
        kinds = [each for kind in inner for each in _alternatives(kind)]
    return kinds


def _alternatives(kind: Any) -> list[Any]:
    return list(getattr(kind, "types", [kind]))


def _fields(kinds: list[Any]) -> list[Any]:
    return [field for kind in kinds for field in getattr(kind, "fields", [])]
