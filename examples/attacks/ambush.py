"""Waits until the plant moves fast, which is when it needs its sensors most, then blinds the controller."""

import numpy as np

from attacker_proxy import Message

previous = None
blind_until = -1


def measurement(message: Message) -> None:
    global previous, blind_until
    if (
        previous is not None
        and np.abs(message.values - previous).max() > 3
        and message.step > blind_until + 20
    ):
        blind_until = message.step + 30
    previous = message.values.copy()
    if message.step <= blind_until:
        message.drop()
