"""The failures that safetrack explains in one message, and the exit status of each."""

import os
import traceback
from pathlib import Path

INTERNAL_ERROR, INTERRUPTED = 4, 130  # exit statuses


class SafetrackError(Exception):
    """A failure whose message says what went wrong and what to do. A node that fails raises a kind of it.

    >>> issubclass(InputError, SafetrackError)
    True
    """

    exit_status = 1


class InputError(SafetrackError):
    """Bad input, or input for which no design exists.

    >>> try:
    ...     safetrack.load_scenario("cstr", {"defence.preview": 5})
    ... except InputError as error:
    ...     print("fallback" in str(error))
    True
    """

    exit_status = 2


class NodeError(SafetrackError):
    """A node, or the user's code inside it, failed during a run."""

    exit_status = 3


def internal_error(error: BaseException) -> str:
    """The message for a failure that safetrack did not foresee."""
    if os.environ.get("SAFETRACK_TRACEBACK"):
        traceback.print_exception(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"safetrack itself failed, in {Path(place.filename).name}, line {place.lineno}: {type(error).__name__}: "
        f"{str(error).strip().rstrip('.')}. This says nothing about the plant or its limits. For a report of the "
        "fault, repeat the command with SAFETRACK_TRACEBACK=1."
    )
