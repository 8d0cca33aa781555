"""Records one input as bytes, tag and all, and plays it back later. The plant refuses it as stale."""

from attacker_proxy import Message

recording = []


def actuation(message: Message) -> None:
    if message.step == 70:
        recording.append(message.raw)
    elif recording and 150 <= message.step < 170:
        message.raw = recording[0]
