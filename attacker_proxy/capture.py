"""A capture file of the frames as they reach the proxy and as they leave it, in pcapng, for network tools.

Each frame's bytes are real. The Ethernet, IPv4 and UDP headers around it are made up: ZeroMQ's own TCP stream could
only be captured by root, and an in-process run has none.
"""

import struct
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from attacker_proxy.changes import what_changed
from safetrack_common.network.wire import Frame, encode
from safetrack_common.node.record_file import RecordFile, Writing
from safetrack_common.node.records import Sink
from safetrack_common.scenario.table import Channel

PORT = 45450  # at both ends of each datagram; dissector.lua has the same
PLANT, PROXY, CONTROLLER = 1, 2, 3  # the last byte of each one's address
_SENDERS = {"measurement": PLANT, "actuation": CONTROLLER}
_RECEIVERS = {"measurement": CONTROLLER, "actuation": PLANT}
_SECTION, _INTERFACE, _PACKET = 0x0A0D0D0A, 1, 6  # types of block
_COMMENT, _INTERFACE_NAME = 1, 2  # types of option
_ETHERNET = 1
_MOST_IN_A_DATAGRAM = 65_507  # bytes
_MOST_WAITING = 8192  # comments for messages that have not left yet; the network may have lost them
_ABOUT = "safetrack: each UDP payload is one real frame. The Ethernet, IPv4 and UDP headers are made up."


class CaptureFile:
    """Each link has two interfaces, one on each side of the proxy."""

    def __init__(self, sink: Sink) -> None:
        self._sink, self._links = sink, 0
        sink.write(_block(_SECTION, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1) + _option(_COMMENT, _ABOUT)))

    def link(self, station: str | None) -> "LinkCapture":
        for side in ("plant side", "controller side"):
            name = f"{station}: {side}" if station else side
            described = struct.pack("<HHI", _ETHERNET, 0, 0) + _option(_INTERFACE_NAME, name)
            self._sink.write(_block(_INTERFACE, described))
        self._links += 1
        return LinkCapture(self, self._links - 1)

    def write(self, link: int, source: int, destination: int, frame: bytes, comment: str = "") -> None:
        interface = 2 * link + int(CONTROLLER in (source, destination))
        packet = _datagram(link, source, destination, frame[:_MOST_IN_A_DATAGRAM])
        whole = len(packet) + max(len(frame) - _MOST_IN_A_DATAGRAM, 0)
        microseconds = divmod(time.time_ns() // 1000, 2**32)
        head = struct.pack("<5I", interface, *microseconds, len(packet), whole)
        options = _option(_COMMENT, comment) if comment else b""
        self._sink.write(_block(_PACKET, head + _padded(packet) + options))


class LinkCapture:
    """Captures one link.

    For each frame call `arrives`, then `note` for each message that an attack touched, then `leaves`.
    """

    def __init__(self, file: CaptureFile, link: int) -> None:
        self._file, self._link = file, link
        self._waiting: dict[bytes, str] = {}  # by the payload that is to leave

    def greeting(self, channel: Channel, frame: bytes) -> None:
        """No attack touches one."""
        self._file.write(self._link, _SENDERS[channel], PROXY, frame)
        self._file.write(self._link, PROXY, _RECEIVERS[channel], frame)

    def arrives(self, channel: Channel, frame: Frame, raw: bytes | None) -> None:
        """`raw` is the frame as it came over a socket. In process, it gets the bytes that a node would send."""
        self._channel, self._frame, self._raw = channel, frame, raw or encode(frame)
        self._of_this_frame: list[str] = []
        self._file.write(self._link, _SENDERS[channel], PROXY, self._raw)

    def note(self, attacks: str, before: bytes, after: bytes, dropped: bool, delay: int) -> None:
        """A message that is dropped or held back leaves an empty frame, which gets the comment."""
        if dropped:
            self._of_this_frame.append(f"{attacks}: dropped")
            return
        changes = [] if after == before else [what_changed(before, after)]
        if delay:
            changes.append(f"delayed by {delay} {'step' if delay == 1 else 'steps'}")
            self._of_this_frame.append(f"{attacks}: held back")
        self._waiting[after] = f"{attacks}: {'; '.join(changes)}"
        if len(self._waiting) > _MOST_WAITING:
            del self._waiting[next(iter(self._waiting))]

    def leaves(self, payloads: list[bytes]) -> None:
        comments = self._of_this_frame + [
            self._waiting.pop(each) for each in payloads if each in self._waiting
        ]
        raw = self._raw if payloads == self._frame.payloads else encode(Frame(self._frame.tick, payloads))
        self._file.write(self._link, PROXY, _RECEIVERS[self._channel], raw, " | ".join(comments))


@contextmanager
def capturing_in(folder: Path | None, realtime: bool) -> Iterator[CaptureFile | None]:
    """The file is that folder's record, so that a slow or full disk holds up no step. With no folder there is none."""
    if folder is None:
        yield None
        return
    with closing(RecordFile(folder, writing=Writing.BESIDE if realtime else Writing.BATCHED)) as record:
        yield CaptureFile(record)


def _datagram(link: int, source: int, destination: int, frame: bytes) -> bytes:
    """Link 0 is the network 10.0.0.0/24, link 1 is 10.0.1.0/24, and so on. UDP allows 0 for no checksum."""
    sender, receiver = (struct.pack(">BHB", 10, link, host) for host in (source, destination))
    ethernet = b"\x02\x00" + receiver + b"\x02\x00" + sender + b"\x08\x00"
    before_checksum = struct.pack(">BBHHHBB", 0x45, 0, 28 + len(frame), 0, 0x4000, 64, 17)
    checksum = -sum(struct.unpack(">9H", before_checksum + sender + receiver)) % 0xFFFF
    udp = struct.pack(">4H", PORT, PORT, 8 + len(frame), 0)
    return ethernet + before_checksum + struct.pack(">H", checksum) + sender + receiver + udp + frame


def _block(kind: int, body: bytes) -> bytes:
    length = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + length + body + length


def _option(kind: int, text: str) -> bytes:
    """A list of this one option, with its end."""
    content = text.encode(errors="replace")[:0xFFFF].decode(errors="ignore").encode()
    return struct.pack("<HH", kind, len(content)) + _padded(content) + bytes(4)


def _padded(content: bytes) -> bytes:
    return content + bytes(-len(content) % 4)
