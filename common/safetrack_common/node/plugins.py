"""Loads the Python that a user named or gave, and says where in it a failure happened."""

import importlib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from safetrack_common.errors import InputError
from safetrack_common.node import objects
from safetrack_common.node.imports import fresh_neighbours, is_users, read_source

# A stray sys.exit() in a user's code is a failure like any other, not a quiet end of the node.
USER_FAILURES = (Exception, SystemExit)

# What a function is called with, by the key at which it stands for a class.
_PARAMETERS = {
    "plant.class": ("state", "input"),
    "defence.tracker": ("state", "reference"),
    "defence.filter": ("state", "received"),
    "defence.detector": ("residual",),
}


def describe_failure(error: BaseException, source: str) -> str:
    """`file, line N: Error: text`, at the deepest line that belongs to the user's file, or else to their code."""
    if isinstance(error, SyntaxError) and error.filename == source:
        return f"{source}, line {error.lineno}: SyntaxError: {error.msg}"
    frames = [
        (frame.f_globals.get("__name__", ""), frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    own = (
        [each for each in frames if each[1] == source]
        or [each for each in frames if each[0] == "__main__" or is_users(each[0], each[1])]
        or frames[1:]
    )
    place = f"{own[-1][1]}, line {own[-1][2]}" if own else source
    return f"{place}: {type(error).__name__}: {error}"


def run_file(path: str) -> ModuleType:
    """A fresh module from a file, so that no state passes from one run to the next."""
    source = read_source(Path(path))
    module = ModuleType(f"_safetrack_user_{Path(path).stem}")
    module.__file__ = path
    sys.modules[module.__name__] = module  # dataclasses look their module up
    with fresh_neighbours(Path(path)):
        exec(compile(source, path, "exec"), vars(module))
    return module


def source_of(name: str) -> str:
    return name.rpartition(":")[0]


def is_class(thing: Any) -> bool:
    return inspect.isclass(thing.func if isinstance(thing, partial) else thing)


def make_plugin(key: str, name: str, methods: tuple[str, ...], /, *arguments: Any, **options: Any) -> Any:
    """An instance of `file.py:Class` or `package.module:Class`, or what a user's object stands for."""
    return build_plugin(key, name, find_plugin(key, name), methods, *arguments, **options)


@contextmanager
def _failures_of(key: str, name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except USER_FAILURES as error:
        raise InputError(f"{key}: {describe_failure(error, source_of(name))}") from None


def find_plugin(key: str, name: str) -> Any:
    """The class, or the user's object."""
    source, _, attribute = name.rpartition(":")
    if not source:
        raise InputError(f'{key} = "{name}" must be "file.py:Class" or "package.module:Class".')
    with _failures_of(key, name):
        if objects.name_in(name):
            return objects.fresh_copy(name)
        module = run_file(source) if source.endswith(".py") else importlib.import_module(source)
        if not hasattr(module, attribute):
            raise InputError(f"{source} defines no {attribute}.")
        return getattr(module, attribute)


def build_plugin(
    key: str, name: str, found: Any, methods: tuple[str, ...], /, *arguments: Any, **options: Any
) -> Any:
    """An instance of what `find_plugin` has found."""
    attribute = name.rpartition(":")[2]
    with _failures_of(key, name):
        if objects.name_in(name):
            instance = _from_object(found, attribute, key, methods[-1], arguments, options)
        else:
            instance = found(*arguments, **options)
    for method in methods:
        if not callable(getattr(instance, method, None)):
            with suppress(*USER_FAILURES):
                instance.close()  # it may have opened a device
            raise InputError(f"{key}: {attribute} has no method {method}(). It needs: {', '.join(methods)}.")
    return instance


def _from_object(
    thing: Any, label: str, key: str, method: str, arguments: tuple[Any, ...], options: dict[str, Any]
) -> Any:
    if is_class(thing):
        return thing(*arguments, **options)
    if callable(getattr(thing, method, None)) or not callable(thing):
        if options:
            raise InputError(f"{label} is built already, so it takes no options. Give its class instead.")
        return thing
    wanted, noisy = _PARAMETERS[key], False
    with suppress(ValueError):  # some compiled functions show no signature
        signature = inspect.signature(thing)
        noisy = method == "apply" and "rng" in signature.parameters
        try:
            signature.bind(*wanted, **options, **({"rng": None} if noisy else {}))
        except TypeError as error:
            raise InputError(f"it is called as {label}({', '.join([*wanted, *options])}): {error}.") from None
    function = partial(thing, **options)
    return _SteppedPlant(function, noisy) if method == "apply" else SimpleNamespace(**{method: function})


class _SteppedPlant:
    """A plant from the function that gives its next state."""

    def __init__(self, step: Callable[..., Any], noisy: bool) -> None:
        self._step, self._noisy = step, noisy

    def reset(self, state: Any, rng: np.random.Generator) -> None:
        self._state, self._extras = state, {"rng": rng} if self._noisy else {}

    def measure(self) -> Any:
        return self._state

    def apply(self, applied: Any) -> None:
        self._state = self._step(np.array(self._state, float).ravel(), applied, **self._extras)
