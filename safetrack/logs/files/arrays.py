"""A log as arrays of numbers: MATLAB's .mat, and numpy's .npy and .npz."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from safetrack.logs.files.layout import Request
from safetrack.logs.sheet import Sheet, Stored, check_size, plain
from safetrack_common.errors import InputError
from safetrack_common.scenario.table import Column
from safetrack_common.sets.polytopes import Matrix

_SIGNAL = re.compile(r"^(?:input|output|time|[uyxdt])|(?<=_)(?:input|output|time|[uyxdt])$", re.I)
WHY_NO_PICKLE = "Loading a pickle runs whatever code is in it, so safetrack never reads one."


def read_matlab(request: Request, content: bytes, wanted: Column | None) -> Sheet:
    from scipy.io import loadmat  # slow to import

    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(
            f"{request.path.name} is in MATLAB's format 7.3 (HDF5), which safetrack does not read. "
            "Save it again with save('log.mat', '-v7'), or as CSV."
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except Exception as error:  # a damaged file raises nearly any kind
        raise InputError(f"{request.path.name} is damaged, or is not a MATLAB file ({error}).") from None
    return _as_sheet(request, {name: each for name, each in variables.items() if name[:2] != "__"}, wanted)


def read_numpy(request: Request, content: bytes, wanted: Column | None) -> Sheet:
    try:
        loaded = np.load(io.BytesIO(content), allow_pickle=False)
        variables = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except Exception as error:
        if "allow_pickle" in str(error):
            raise InputError(
                f"{request.path.name} holds Python objects, which numpy stores as a pickle. {WHY_NO_PICKLE} "
                "Save plain arrays of numbers, or CSV."
            ) from None
        raise InputError(f"{request.path.name} is damaged, or is not a numpy file ({error}).") from None
    return _as_sheet(request, variables, wanted)


def _tables(value: Any, path: str) -> Iterator[tuple[str, Matrix]]:
    """Every vector and matrix within a value, by its dotted name. Time runs along the longer side."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {name: value[name] for name in value.dtype.names}
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        fields = {name: [each.get(name) for each in value] for name in value[0]}
        if all(isinstance(item, int | float) for items in fields.values() for item in items):
            value = {name: np.array(items) for name, items in fields.items()}  # one struct for each step
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _tables(each, f"{path}.{name}" if path else name)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim):
        for index, each in enumerate(value, 1):
            yield from _tables(each, f"{path}{index}")
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        table = np.atleast_2d(value.squeeze())
        if table.ndim == 2 and table.size > 1:
            yield path, (table.T if table.shape[1] > len(table) else table)


def _as_sheet(request: Request, variables: dict[str, Any], wanted: Column | None) -> Sheet:
    """The arrays of one length, side by side. Those of a matrix `y` are called y1, y2 and so on."""
    file = request.path.name
    if wanted is not None:
        variables = _record(request, variables, wanted)
    if not (tables := dict(_tables(variables, ""))):
        raise InputError(
            f"{file} holds no vector or matrix of real numbers. An object, such as a table, a timeseries or an "
            "iddata, cannot be read outside MATLAB: save its columns as plain arrays, or as CSV."
        )
    names = _names(tables, request.names)
    asked = [path for path in tables if set(map(plain, names[path])) & set(map(plain, request.names))]
    length = max(len(tables[path]) for path in asked or tables)
    kept = [path for path, table in tables.items() if length - len(table) in (0, 1)]  # no input after the end
    sizes = {path: f"{path} ({len(table):,})" for path, table in tables.items()}
    if set(asked) - set(kept):
        raise InputError(f"{file}: the columns differ in length: {', '.join(sizes[path] for path in asked)}.")
    if not asked and (others := [sizes[path] for path in tables if path not in kept]):
        other = max((name for name in variables if others[0].startswith(name)), key=len, default="")
        request.notify(
            f"{file}: reading the arrays of {length:,} rows, and not {', '.join(others)}. "
            "To read another record, name one of its variables, as in "
            f'data.sheet = "{other}".'
        )
    header = [name for path in kept for name in names[path]]
    check_size(request.path, length, len(header))
    whole = np.hstack(
        [
            np.pad(
                tables[path].astype(float), [(0, length - len(tables[path])), (0, 0)], constant_values=np.nan
            )
            for path in kept
        ]
    )
    if stray := [line for line in request.ignored if line > length]:
        raise InputError(f"data.ignore: line {min(stray)} of {file} is not a row of data.")
    rows = [(line, list[str](map(Stored, row))) for line, row in enumerate(whole.tolist(), 1)]
    return Sheet(
        request.path,
        "",
        None,
        [""] * len(header) if len(kept) == 1 and not asked else header,
        rows,
        request.ignored,
    )


def _record(request: Request, variables: dict[str, Any], wanted: Column) -> dict[str, Any]:
    """The variable, with those that were logged beside it, as Y_val is beside U_val.

    Where the columns that are asked for are another record's, as U and Y are, these take their names.
    """
    chosen = next((name for position, name in enumerate(variables, 1) if wanted in (name, position)), None)
    if chosen is None:
        raise InputError(
            f"data.sheet: {request.path.name} has no variable {wanted!r}. It has: {', '.join(variables)}."
        )
    own = _beside(variables, chosen)
    asked = [name for name in variables if name in request.names or f"{name}1" in request.names]
    if asked and set(asked).isdisjoint(own) and len(other := _beside(variables, asked[0])) == len(own):
        request.notify(f"{request.path.name}: reading {', '.join(own)} for {', '.join(other)}.")
        return {theirs: variables[ours] for theirs, ours in zip(other, own, strict=True)}
    return {name: variables[name] for name in variables if name in own}


def _beside(variables: dict[str, Any], chosen: str) -> list[str]:
    """The arrays of its length whose names differ from its own only in a letter like u or y; or for a vector, all."""
    shapes = {name: table.shape for name, table in _tables(variables, "") if name in variables}
    if chosen not in shapes:  # a struct
        return [chosen]
    rows, columns = shapes[chosen]
    as_long = sorted((name for name in shapes if abs(shapes[name][0] - rows) <= 1), key=str.lower)
    alike = [name for name in as_long if _SIGNAL.sub("", name) == _SIGNAL.sub("", chosen)]
    return alike if len(alike) > 1 or columns > 1 else as_long


def _names(tables: dict[str, Matrix], wanted: list[str]) -> dict[str, list[str]]:
    """A field goes by its own name, unless another has it too or the user wrote its whole path."""
    lasts, names = Counter(path.rpartition(".")[2] for path in tables), {}
    for path, table in tables.items():
        last = path.rpartition(".")[2]
        name = path if lasts[last] > 1 or any(each.startswith(path) for each in wanted) else last
        numbered = [f"{name}{j + 1}" for j in range(table.shape[1])]
        is_vector = len(numbered) == 1 and (
            name in wanted or numbered[0] not in wanted or numbered[0] in lasts
        )
        names[path] = [name] if is_vector else numbered
    return names
