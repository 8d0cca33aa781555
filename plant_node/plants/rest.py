"""Leaving a real process at its rest input, over a link that may be down."""

import logging
import time
from collections.abc import Callable

log = logging.getLogger("safetrack")

_TRY_EVERY = 0.05  # seconds: soon after the link is back, yet no flood
_SAY_EVERY = 5.0  # seconds between the warnings meanwhile


def insist_on_rest(
    attempt: Callable[[], str | None],
    seconds: float,
    name: str,
    now: Callable[[], float] = time.monotonic,
    sleep: Callable[[float], None] = time.sleep,
) -> str | None:
    """Repeats `attempt`, which returns its fault, for up to `seconds`. Returns what to tell if it still has one."""
    began, said = now(), None
    fault = attempt()
    while fault:
        last_round = now() >= began + seconds
        sleep(_TRY_EVERY)
        if not (fault := attempt()):
            break
        if last_round:
            return f"THE REST INPUT WAS NOT WRITTEN, so the device may still hold its last input: {fault}."
        if said is None or now() - said >= _SAY_EVERY:
            said = now()
            log.warning(
                "%s may still hold its last input. Trying the rest input for %.2g s more: %s",
                name, max(0.0, began + seconds - said), fault,
            )  # fmt: skip
    if said is not None:
        log.warning("%s took the rest input after %.2g s", name, now() - began)
    return None
