"""An FMU's variables by the names that a scenario gives them."""

import difflib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from safetrack_common.errors import InputError

_FLOATS = ("Real", "Float64", "Float32")
_WHOLE = {"Integer": "int32", "Enumeration": "int32"} | {
    f"{sign}Int{bits}": f"{sign.lower()}int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)
}
_OTHERS: dict[str, tuple[str, tuple[type, ...]]] = {
    "Boolean": ("true or false", (bool,)),
    "String": ("text", (str,)),
}
_NUMBERS = (*_FLOATS, *_WHOLE, "Boolean")
_MOST_LISTED = 40  # names in a message; a model may have thousands
_LONGEST = 100_000  # elements along one side of an array, each of which gets a name


@dataclass(frozen=True)
class Variable:
    """A scalar, a whole array of FMI 3, or the element of one that `index` says."""

    described: Any  # FMPy's ModelVariable
    kind: str  # as in the names of the functions that get and set it
    size: int
    index: int | None = None
    negated: bool = False  # an alias of FMI 1, which is its variable with the other sign

    @property
    def is_structural(self) -> bool:
        return bool(self.described.causality == "structuralParameter")

    def get(self, instance: Any) -> float:
        count = [self.size] if self.size > 1 else []
        values = getattr(instance, f"get{self.kind}")([self.described.valueReference], *count)
        value = self._signed(values[self.index or 0])
        return float(bool(value) if self.kind == "Boolean" else value)

    def set(self, instance: Any, values: list[Any], arrays: dict[int, list[Any]]) -> None:
        """FMI sets an array only as a whole, so `arrays` remembers the other elements."""
        reference = self.described.valueReference
        if self.size > 1:
            if self.index is None:
                arrays[reference] = list(values)
            else:
                if reference not in arrays:
                    starts = (self.described.start or "0").replace("true", "1").replace("false", "0").split()
                    arrays[reference] = [
                        self.nearest(each) for each in np.resize(np.array(starts, float), self.size)
                    ]
                arrays[reference][self.index] = values[0]
            values = arrays[reference]
        getattr(instance, f"set{self.kind}")([reference], [self._signed(each) for each in values])

    def nearest(self, number: float) -> float:
        """The value of its type that is nearest to a number."""
        if self.kind == "Boolean":
            return bool(number >= 0.5)
        if self.kind not in _WHOLE:
            return float(number)
        info = np.iinfo(_WHOLE[self.kind])
        if not info.min <= (whole := round(number)) <= info.max:  # ctypes would wrap it around
            raise ValueError(f"{number:g} does not fit {self.described.name}, whose type is {self.kind}")
        return whole

    def _signed(self, value: Any) -> Any:
        if not self.negated:
            return value
        return not value if self.kind == "Boolean" else -value


class Variables:
    """`parameters` are those of `plant.fmu`, since the structural ones give arrays their sizes."""

    def __init__(self, description: Any, negated: set[str], parameters: dict[str, Any]) -> None:
        self._given, self._is_1 = dict(dotted(parameters)), description.fmiVersion == "1.0"
        self._all: dict[str, Variable] = {}
        for each in description.modelVariables:
            enumeration = "Int64" if description.fmiVersion.startswith("3") else "Integer"
            kind = enumeration if each.type == "Enumeration" else each.type
            shape = self._shape(each)
            for name in (each.name, *(alias.name for alias in each.aliases)):
                self._all[name] = Variable(each, kind, math.prod(shape), negated=name in negated)
                if shape and kind in _NUMBERS:
                    for index, place in enumerate(np.ndindex(shape)):
                        self._all[f"{name}[{','.join(str(i + 1) for i in place)}]"] = Variable(
                            each, kind, math.prod(shape), index
                        )

    def readable(self, key: str, names: list[str]) -> list[Variable]:
        """The variables that `plant.fmu.<key>` names, to be read at each step."""
        return self._find(key, names, _is_number, "output")

    def inputs(self, names: list[str]) -> list[Variable]:
        return self._find(
            "inputs", names, lambda each: _is_number(each) and each.described.causality == "input"
        )

    def initial(self, names: list[str]) -> list[Variable]:
        return self._find(
            "initial",
            names,
            lambda each: _is_number(each) and self._has_a_start(each) and not each.is_structural,
        )

    def parameters(self) -> list[tuple[Variable, list[Any]]]:
        """Scalars come first, since one may be the size of an array. An array comes before its elements."""
        given = self._given
        found = self._find("parameters", list(given), self._has_a_start, "parameter")
        checked = [(each, _checked(name, each, given[name])) for name, each in zip(given, found, strict=True)]
        return sorted(
            checked, key=lambda pair: (bool(pair[0].described.dimensions), pair[0].index is not None)
        )

    def check_resized(self, given: list[Variable]) -> None:
        """An array's start values are for its first size. At any other, all its elements must be given."""
        indices: dict[Any, set[int | None]] = {}
        for each in given:
            indices.setdefault(each.described, set()).add(each.index)
        for array, known in indices.items():
            shape = self._shape(array)
            if shape != tuple(array.shape or ()) and None not in known and len(known) < math.prod(shape):
                raise InputError(
                    f'plant.fmu: only a part of "{array.name}" is set, but its size was changed, so the rest has no '
                    f"start value. Give all {math.prod(shape)} in plant.fmu.parameters.{array.name}, as a list."
                )

    def _shape(self, described: Any) -> tuple[int, ...]:
        return tuple(map(self._length, described.dimensions, described.shape or ()))

    def _length(self, dimension: Any, default: int) -> int:
        if dimension.variable is None or (name := dimension.variable.name) not in self._given:
            return default
        if type(length := self._given[name]) is not int or not 0 <= length <= _LONGEST:
            raise InputError(
                f"plant.fmu.parameters.{name} = {length!r} is the size of an array: "
                f"it must be a whole number from 0 to {_LONGEST:,}."
            )
        return length

    def _has_a_start(self, variable: Variable) -> bool:
        """Whether FMI lets it be set before the model is initialised."""
        each = variable.described
        settable = (
            each.causality in ("parameter", "structuralParameter", "input")
            or each.initial in ("exact", "approx")
            or (self._is_1 and each.start is not None)
        )
        return settable and each.variability != "constant" and variable.kind in (*_NUMBERS, *_OTHERS)

    def _find(
        self, key: str, names: list[str], suits: Callable[[Variable], bool], first: str = ""
    ) -> list[Variable]:
        fitting = {name: each for name, each in self._all.items() if suits(each)}
        for name in names:
            if name not in fitting:
                known = sorted(fitting, key=lambda each: fitting[each].described.causality != first)
                more = f" and {len(known) - _MOST_LISTED:,} more" if len(known) > _MOST_LISTED else ""
                close = [] if name in self._all else difflib.get_close_matches(name, known, 1)
                raise InputError(
                    f"plant.fmu.{key}: "
                    + (
                        f'"{name}" cannot be used there. '
                        if name in self._all
                        else f'the FMU has no "{name}". '
                    )
                    + (f'Did you mean "{close[0]}"? ' if close else "")
                    + (
                        f"Choose from: {', '.join(known[:_MOST_LISTED])}{more}."
                        if known
                        else "It has none that can."
                    )
                )
        return [fitting[name] for name in names]


def _is_number(variable: Variable) -> bool:
    return variable.kind in _NUMBERS and (variable.size == 1 or variable.index is not None)


def dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `tank.area = 2` as a table in a table, where Modelica means one name."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from dotted(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _checked(name: str, variable: Variable, value: Any) -> list[Any]:
    """ctypes would wrap a number that is too large, and take any text for true."""
    values, kind = np.array(value, object).ravel().tolist(), variable.kind
    if kind in _WHOLE:
        info = np.iinfo(_WHOLE[kind])
        wanted = f"a whole number from {info.min} to {info.max}"
        fits = all(type(each) is int and info.min <= each <= info.max for each in values)
    else:
        wanted, types = _OTHERS.get(kind, ("a number", (int, float)))
        fits = all(type(each) in types for each in values)
    count = variable.size if variable.index is None else 1
    if not fits or len(values) != count:
        many = f"a list of {count}, each " if count > 1 else ""
        raise InputError(f"plant.fmu.parameters.{name} = {value!r} must be {many}{wanted}.")
    return list(values)
