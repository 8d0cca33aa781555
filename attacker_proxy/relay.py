"""The proxy without its sockets: the payloads of a step go in, those to pass on come out."""

import heapq
from itertools import count

import msgspec
import numpy as np

from attacker_proxy.attacks.schedule import Scheduled
from attacker_proxy.attacks.script import Script
from attacker_proxy.attacks.traffic import Traffic
from attacker_proxy.capture import CaptureFile
from attacker_proxy.message import Message
from attacker_proxy.network_faults import FaultyLink
from safetrack_common.errors import NodeError
from safetrack_common.network import wire
from safetrack_common.network.wire import Actuation, Measurement
from safetrack_common.node.records import Sink, Tampering
from safetrack_common.node.settings import ProxySettings
from safetrack_common.scenario.schema import Attack
from safetrack_common.scenario.table import Channel

_encode_lines = msgspec.json.Encoder().encode_lines

_MAX_HELD = 4096  # delayed messages per channel; any more are lost

Scripts = dict[tuple[str, int], Script]  # by file, and by how often the link has named that file before


class Relay:
    """The attacker's relay on one link."""

    def __init__(
        self,
        settings: ProxySettings,
        record: Sink,
        scripts: Scripts | None = None,
        capture: CaptureFile | None = None,
    ) -> None:
        """The relays of one proxy share their `scripts`, so that one script sees every link."""
        self._scripts = {} if scripts is None else scripts
        self._settings, self._record = settings, record
        self.capture = capture.link(settings.station) if capture else None
        self._traffic = Traffic()
        self._held: dict[Channel, list[tuple[int, int, bytes]]] = {"measurement": [], "actuation": []}
        self._order = count()
        self._sizes = len(settings.state_box), len(settings.input_box)
        self._links = {
            channel: FaultyLink(settings.network, settings.seed, channel, settings.steps)
            for channel in self._held
            if settings.network.faulty
        }
        self.schedule: list[Scheduled] = []
        for table in settings.attacks:
            self.add(table)

    def add(self, table: Attack) -> None:
        script = None
        if table.file:
            name = table.file, sum(each.table.file == table.file for each in self.schedule)
            script = self._scripts[name] = self._scripts.get(name) or Script(table.file)
        self.schedule.append(Scheduled(len(self.schedule), table, self._settings, self._traffic, script))

    def forward(
        self, channel: Channel, step: int, payloads: list[bytes], raw: bytes | None = None
    ) -> list[bytes]:
        """The attacker hears every message; the network's own faults strike what it passes on.

        `raw` is the frame as it came, for the capture.
        """
        if self.capture:
            self.capture.arrives(channel, wire.Frame(step, payloads), raw)
        passed = self._past_the_attacks(channel, step, payloads)
        if self._links:
            passed = self._links[channel].carry(step, passed)[: wire.MAX_PAYLOADS]
        if self.capture:
            self.capture.leaves(passed)
        return passed

    def _past_the_attacks(self, channel: Channel, step: int, payloads: list[bytes]) -> list[bytes]:
        held = self._held[channel]
        due = [each for each in self.schedule if each.first <= step <= each.last and channel in each.channels]
        if not due and not held:
            self._traffic.payloads[channel].extend(payloads)
            return payloads
        passed = []
        for payload in payloads:
            self._traffic.payloads[channel].append(payload)
            if (outcome := self._attack(due, channel, step, payload) if due else payload) is not None:
                passed.append(outcome)
        while held and held[0][0] <= step:
            passed.append(heapq.heappop(held)[2])
        return passed[: wire.MAX_PAYLOADS]

    def _attack(self, due: list[Scheduled], channel: Channel, step: int, payload: bytes) -> bytes | None:
        """Lets each attack in turn work on one message. Returns what is to be passed on now."""
        body = self._genuine(channel, payload)
        if body is None:
            return payload
        message, fate, culprits = Message(body, payload, self._settings.station), (payload, False, 0), []
        for each in due:
            hooks = each.hooks_at(step, channel, body.values)
            if hooks is None:
                continue
            message.rng = each.rng
            try:
                with np.errstate(all="ignore"):  # an attack may well overflow
                    getattr(hooks, channel)(message)
                after = message._outgoing(), message._dropped, message._held
            except (TypeError, ValueError, OverflowError) as error:
                name = each.table.file or f"attack[{each.index}]"
                raise NodeError(f"{name} failed on the {channel} of step {step}: {error}") from None
            if after != fate:
                fate = after
                culprits.append(each.index)
        if culprits:
            self._note(step, culprits, body, message)
        raw, dropped, delay = fate
        if culprits and self.capture:
            names = " and ".join(f"attack[{index}] {self.schedule[index].table.kind}" for index in culprits)
            self.capture.note(names, payload, raw[: wire.MAX_PAYLOAD], dropped, delay)
        if not dropped and delay and len(self._held[channel]) < _MAX_HELD:
            heapq.heappush(self._held[channel], (step + delay, next(self._order), raw[: wire.MAX_PAYLOAD]))
        return None if dropped or delay else raw[: wire.MAX_PAYLOAD]

    def _genuine(self, channel: Channel, payload: bytes) -> Measurement | Actuation | None:
        """The message, if it has the shape that attacks can count on."""
        body, (n, m) = wire.decode_payload(payload), self._sizes
        if channel == "measurement":
            return (
                body
                if isinstance(body, Measurement) and (len(body.values), len(body.applied)) == (n, m)
                else None
            )
        return body if isinstance(body, Actuation) and len(body.values) == m else None

    def _note(self, step: int, culprits: list[int], body: Measurement | Actuation, message: Message) -> None:
        entry = Tampering(step, message.channel, culprits, "changed", body.values, message.values.tolist())
        if message._dropped or message._raw is not None:
            entry.action, entry.after = "dropped" if message._dropped else "replaced", None
        elif message._held:
            entry.action = "delayed"
        self._record.write(_encode_lines((entry,)))
