"""An OPC UA server as the plant: its keys, its driver and its probe. docs/reference/devices.md describes the keys."""

import logging
import math
import os
import time
from collections.abc import Callable, Coroutine
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from msgspec import Meta
from msgspec.structs import replace

from plant_node.plants.device import Device, LinkLost, is_measurement
from plant_node.plants.driver import Driver, Probing, require
from plant_node.plants.rest import insist_on_rest
from safetrack_common.errors import InputError, NodeError
from safetrack_common.scenario.devices import LiveTable, keyed
from safetrack_common.sets.polytopes import Values, Vector, show

T = TypeVar("T")
Name = Annotated[str, Meta(min_length=1)]

_INTEGERS = {"SByte": "int8", "Byte": "uint8"} | {
    f"{sign}Int{bits}": f"{sign.lower()}int{bits}" for sign in ("", "U") for bits in (16, 32, 64)
}
_TYPES = {"Double": "float64", "Float": "float32"} | _INTEGERS  # that can be written, with numpy's names
# Seconds for which the server keeps a silent session. It has room for few, and a dropped one counts.
_SESSION = 60.0
_REQUESTS = 4  # in a step, at most: outputs, read-back, inputs and heartbeat


class OpcUaTable(LiveTable, frozen=True, kw_only=True):
    """No key holds a secret, since a run's folder keeps the scenario."""

    key = "plant.opcua"
    examples = dict.fromkeys(("outputs", "inputs", "read_back"), '["ns=2;s=Oven.Temperature"]')

    url: Name
    outputs: list[Name]
    inputs: list[Name]
    disturbances: list[Name] | None = None
    read_back: list[Name] | bool = True
    heartbeat: Name | None = None
    timeout: Annotated[float, Meta(ge=1e-3, le=3600)] = 1.0
    rest_for: Annotated[float, Meta(ge=0, le=3600)] = 20.0
    user: Name | None = None
    password_variable: Name | None = None
    certificate: Name | None = None
    private_key: Name | None = None
    server_certificate: Name | None = None
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "Basic256Sha256"

    @property
    def where(self) -> str:
        return self.url

    @property
    def time_to_close(self) -> float:
        return self.rest_for

    @property
    def measured(self) -> dict[str, str]:
        """The nodes that each step reads, by their keys."""
        return keyed("outputs", self.outputs) | keyed("disturbances", self.disturbances or [])

    @property
    def driven(self) -> dict[str, str]:
        """The nodes that each step writes."""
        return keyed("inputs", self.inputs) | ({"heartbeat": self.heartbeat} if self.heartbeat else {})

    @property
    def showing_inputs(self) -> dict[str, str]:
        """The nodes from which the inputs are read back."""
        if isinstance(self.read_back, list):
            return keyed("read_back", self.read_back)
        return keyed("inputs", self.inputs) if self.read_back else {}

    def with_paths(self, change: Callable[[str], str]) -> Self:
        """Not the private key, of which a run's folder must have no copy."""
        own, server = self.certificate, self.server_certificate
        return replace(self, certificate=own and change(own), server_certificate=server and change(server))

    def check(self, by_outputs: bool) -> None:
        self.check_read_back(self.read_back)
        if "@" in self.url:
            raise InputError(
                "plant.opcua.url must hold no user or password. Give user and password_variable."
            )
        if not self.url.startswith("opc.tcp://"):
            raise InputError('plant.opcua.url must be of the form "opc.tcp://HOST:PORT".')
        if len(set(self.driven.values())) < len(self.driven):
            raise InputError(
                "plant.opcua writes one node twice. Give each input, and the heartbeat, its own."
            )
        for keys in (("user", "password_variable"), ("certificate", "private_key", "server_certificate")):
            missing = [key for key in keys if getattr(self, key) is None]
            if 0 < len(missing) < len(keys):
                raise InputError(f"plant.opcua.{missing[0]} is missing: {', '.join(keys)} go together.")
        if (
            self.private_key
            and not self.private_key.startswith("~")
            and not Path(self.private_key).is_absolute()
        ):
            raise InputError(
                "plant.opcua.private_key must be an absolute path on the plant's host, or begin with ~. "
                "Unlike other files, it is never copied to a run's folder."
            )


class Connection:
    """asyncua's client, in a thread of its own. Any failure is a `LinkLost`, after which it connects anew."""

    def __init__(self, table: OpcUaTable) -> None:
        require("plant.opcua", "asyncua", "opcua")
        from asyncua import ua
        from asyncua.sync import ThreadLoop

        logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it prints a traceback for what we explain
        self.name, self._table, self._ids = f"plant.opcua at {table.url}", table, {}
        for key, node in (table.measured | table.driven | table.showing_inputs).items():
            try:
                self._ids[key] = ua.NodeId.from_string(node)
            except Exception:  # asyncua's parser has errors of several kinds
                raise InputError(
                    f'plant.opcua.{key} = "{node}" is no node id. Write "ns=2;s=Name" or "ns=2;i=7".'
                ) from None
        if (variable := table.password_variable) and variable not in os.environ:
            raise InputError("plant.opcua.password_variable names an environment variable that is not set.")
        self._client: Any = None
        self._thread = ThreadLoop(timeout=None)
        self._thread.daemon = True
        self._thread.start()

    def read(self, keys: list[str]) -> list[float | str]:
        """For each node its number, or else what is wrong with it."""
        replies = self._ask("reading", lambda: self._client.read_attributes(self._nodes(keys)))
        return [_number_in(reply) for reply in replies]

    def numbers(self, nodes: dict[str, str]) -> Vector:
        """A status that is not good, even if only uncertain, is a lost reading."""
        values = self.read(list(nodes))
        for (key, node), value in zip(nodes.items(), values, strict=True):
            if isinstance(value, str):
                raise LinkLost(f"{self.name}: reading {key} ({node}): {value}.")
        return np.array(values)

    def type_to_write(self, key: str) -> str:
        """Raises an `InputError` if the node takes no number from us."""
        from asyncua import ua

        async def describe() -> tuple[str, bool]:
            (node,) = self._nodes([key])
            may_write = ua.AccessLevel.CurrentWrite in await node.get_user_access_level()
            return (await node.read_data_type_as_variant_type()).name, may_write

        kind, may_write = self._ask(f"looking up {key}", describe)
        if kind not in _TYPES or not may_write:
            why = (
                f"its type is {kind}, and no number"
                if may_write
                else "the server lets this user only read it"
            )
            raise InputError(f"plant.opcua.{key} ({self._table.driven[key]}) cannot be written: {why}.")
        return kind

    def write(self, values: dict[str, tuple[float, str]]) -> None:
        """Writes each value with its node's type, and with no time or status, which many servers refuse."""
        from asyncua import ua

        contents = [
            ua.DataValue(ua.Variant(int(value) if kind in _INTEGERS else value, ua.VariantType[kind]), None)
            for value, kind in values.values()
        ]
        ids = [self._ids[key] for key in values]
        results = self._ask("writing", lambda: self._client.uaclient.write_attributes(ids, contents))
        for key, result in zip(values, results, strict=True):
            if not result.is_good():
                raise LinkLost(f"{self.name}: writing {key} ({self._table.driven[key]}): {result.name}.")

    def close(self) -> None:
        if self._thread.is_alive():
            self._thread.post(self._disconnect(politely=True))
            self._thread.stop()

    def _nodes(self, keys: list[str]) -> list[Any]:
        return [self._client.get_node(self._ids[key]) for key in keys]

    def _ask(self, what: str, request: Callable[[], Coroutine[Any, Any, T]]) -> T:
        try:
            if self._client is None:
                self._thread.post(self._connect())
            return self._thread.post(request())
        except InputError:
            raise
        except Exception as error:  # asyncua has no one kind of its own
            self._thread.post(self._disconnect(politely=False))
            timed_out = isinstance(error, TimeoutError) or isinstance(error.__cause__, TimeoutError)
            cause = f"no reply within {self._table.timeout:g} s" if timed_out else str(error) or repr(error)
            raise LinkLost(f"{self.name}: {what}: {cause.rstrip('.')}.") from None

    async def _connect(self) -> None:
        from asyncua.client.client import Client

        table = self._table
        client = Client(table.url, table.timeout, watchdog_intervall=_SESSION / 4)
        client.name = client.description = "safetrack"
        client.session_timeout = round(1000 * _SESSION)
        if table.user and table.password_variable:
            client.set_user(table.user)
            client.set_password(os.environ[table.password_variable])
        if table.certificate:
            await self._secure(client)
        self._client = client
        await client.connect()

    async def _secure(self, client: Any) -> None:
        """Signs and encrypts, and speaks only to the server that has `server_certificate`."""
        from asyncua.crypto import security_policies, uacrypto
        from cryptography import x509

        table = self._table
        assert table.certificate is not None
        try:
            own = await uacrypto.load_certificate(table.certificate)
            names = own.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            client.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
            policy = getattr(security_policies, f"SecurityPolicy{table.policy}")
            private_key = os.path.expanduser(table.private_key or "")
            await client.set_security(policy, table.certificate, private_key, None, table.server_certificate)
        except (OSError, ValueError, TypeError, IndexError, x509.ExtensionNotFound) as error:
            raise InputError(
                f"plant.opcua: cannot use its certificates and private key: {str(error).rstrip('.')}. Each is a .pem "
                "or .der file, the key has no password, and the certificate names an application URI."
            ) from None

    async def _disconnect(self, politely: bool) -> None:
        import asyncio

        client, self._client = self._client, None
        if client is not None:
            if politely:
                with suppress(Exception):
                    await asyncio.wait_for(client.disconnect(), self._table.timeout)
            client.disconnect_socket()
        others = asyncio.all_tasks() - {asyncio.current_task()}  # which keep the session alive
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)


def _number_in(reply: Any) -> float | str:
    if reply.StatusCode is not None and not reply.StatusCode.is_good():
        return f"its status is {reply.StatusCode.name}"
    value = None if reply.Value is None else reply.Value.Value
    if isinstance(value, int | float) and is_measurement(np.array(float(value))):
        return float(value)
    return f"it holds {value!r:.40}, which is no measurement"


class OpcUaPlant(Device):
    """It writes nothing until `reset` has read every output and found every input writable; with no `rest`, never."""

    rests_when_closed = True

    def __init__(self, table: OpcUaTable, rest: list[float] | None) -> None:
        self._table, self._rest, self._server = table, rest, Connection(table)
        self._showing_inputs, self._disturbances = table.showing_inputs, np.zeros(0)
        self._types: dict[str, str] = {}  # of the nodes to write, once all are known to be writable
        self._wanted = self._written = np.full(len(table.inputs), np.nan)
        self._beats = 0

    def reset(self, state: Vector, rng: np.random.Generator) -> None:
        table, server = self._table, self._server
        try:
            self.measure()
            if table.read_back is not True:
                self.applied()
            elif any(isinstance(each, str) for each in server.read(list(self._showing_inputs))):
                self._showing_inputs = {}  # some inputs can only be written
            if self._rest is not None:
                self._types = _writable_types(table, server)
        except LinkLost as error:
            raise NodeError(f"{error} Nothing was written.") from None

    def measure(self) -> Vector:
        values = self._server.numbers(self._table.measured)
        outputs, self._disturbances = np.split(values, [len(self._table.outputs)])
        return outputs

    def disturbances(self) -> Vector:
        return self._disturbances

    def applied(self) -> Vector | None:
        """An input that holds what was written is taken as it was wanted: its rounding is noise, as in a log."""
        if not self._showing_inputs:
            return None
        values = self._server.numbers(self._showing_inputs)
        return np.where(np.isclose(values, self._written, rtol=1e-7, atol=0), self._wanted, values)

    def apply(self, applied: Values) -> None:
        """The heartbeat comes after the inputs, so that it keeps no old one alive."""
        self._write(applied)
        if kind := self._types.get("heartbeat"):
            self._beats = self._beats % 127 + 1  # never 0, and within every type
            self._server.write({"heartbeat": (self._beats, kind)})

    def close(self) -> None:
        """If a signal cuts it short, the rest input is still owed, and the next call tries anew."""
        owed = bool(self._types)
        problem = insist_on_rest(self._try_rest, self._table.rest_for, self._server.name) if owed else None
        self._types = {}
        self._server.close()
        if problem:
            raise NodeError(problem)

    def _try_rest(self) -> str | None:
        try:
            self._write(self._rest or [])
        except LinkLost as error:
            return str(error).rstrip(".")
        return None

    def _write(self, wanted: Values) -> None:
        limits = self._table.limits
        assert limits is not None, "a server that is only watched is never written"
        inputs = zip(keyed("inputs", self._table.inputs), wanted, limits.box or [], strict=True)
        values = {
            key: (_held(value, self._types[key], *ends), self._types[key]) for key, value, ends in inputs
        }
        self._wanted, self._written = np.array(wanted), np.array([value for value, _ in values.values()])
        self._server.write(values)


def _held(value: float, kind: str, low: float, high: float) -> float:
    """The nearest value that a node of this type can hold, within the limits."""
    if kind in _INTEGERS:
        return min(max(round(value), math.ceil(low)), math.floor(high))
    as_type = np.dtype(_TYPES[kind]).type
    near = as_type(value)
    return float(near if low <= float(near) <= high else np.nextafter(near, as_type((low + high) / 2)))


def _writable_types(table: OpcUaTable, server: Connection) -> dict[str, str]:
    """Raises an `InputError` unless each input can be written within limits.u."""
    types = {key: server.type_to_write(key) for key in table.driven}
    assert table.limits is not None
    for (key, kind), (low, high) in zip(types.items(), table.limits.box or [], strict=False):
        if kind in _INTEGERS:
            held = np.iinfo(_TYPES[kind])
            if table.limits.h or not held.min <= low <= high - 1 <= held.max - 1:
                raise InputError(
                    f"plant.opcua.{key} holds whole numbers, as {kind}, so limits.u = {show([low, high])} does not "
                    "fit it. It needs plain [low, high] limits within that type, at least 1 apart."
                )
    return types


def probe(table: OpcUaTable, probing: Probing) -> list[str]:
    """Shows what each node holds, and how long a step takes. Returns what speaks against a run."""
    nodes, doubts = table.measured | table.driven | table.showing_inputs, []
    with closing(Connection(table)) as server:
        try:
            values = dict(zip(nodes, server.read(list(nodes)), strict=True))
            rows = [
                [key, nodes[key], each if isinstance(each, str) else f"{each:.7g}"]
                for key, each in values.items()
            ]
            probing.table(f"The server at {table.url}", ["Key", "Node", "Value"], rows)
            began = time.monotonic()
            outputs = server.numbers(table.measured)
            step = _REQUESTS * (time.monotonic() - began)
            if table.read_back is not True and table.showing_inputs:
                server.numbers(table.showing_inputs)
            try:
                _writable_types(table.allowed_to_move(probing.inputs, probing.period), server)
            except InputError as error:
                doubts.append(f"{error} It can still be watched.")
        except LinkLost as error:
            raise NodeError(f"{error} Nothing was written.") from None
    probing.say(f"A step takes about {step:.2g} s, of a period of {probing.period:g} s. Nothing was written.")
    if step > probing.period:
        doubts.append(f"The server is too slow for network.period. Use one of {4 * step:.2g} or more.")
    for name, value, (low, high) in zip(probing.measured_names, outputs, probing.measured.box, strict=False):
        if not low <= value <= high:
            doubts.append(
                f"{name} = {value:.6g} is outside {probing.measured_key}. Check its node and units."
            )
    return doubts


DRIVER = Driver(OpcUaTable, OpcUaPlant, probe)
