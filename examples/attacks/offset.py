"""Shifts the first state for 50 steps, and drops every tenth input.

safetrack run --set "attack=[]" --script examples/attacks/offset.py
"""

from attacker_proxy import Message


def measurement(message: Message) -> None:
    if 100 <= message.step < 150:
        message.values[0] += 0.5


def actuation(message: Message) -> None:
    if message.step % 10 == 9:
        message.drop()
