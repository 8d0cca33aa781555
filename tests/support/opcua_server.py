"""A heated tank behind asyncua's own server, on loopback. It moves by one step whenever its temperature is read."""

import asyncio
import random
import socket
from pathlib import Path

from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.crypto import cert_gen
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.sync import ThreadLoop
from cryptography.x509.oid import ExtendedKeyUsageOID

NODES = {
    "Temperature": ua.VariantType.Double,
    "Heater": ua.VariantType.Float,
    "Power": ua.VariantType.Double,  # the heater as it acts
    "Stage": ua.VariantType.Byte,
    "Beat": ua.VariantType.UInt16,
}
SCENARIO = """steps = 12
plant.rest = [0]
limits = {{ x = [[0, 100]], u = [[0, 100]], w = [[-0.5, 0.5]] }}
network = {{ clock = "realtime", period = 0.05 }}
reference = [{{ start = 0, value = [60] }}]

[plant.opcua]
url = "{url}"
outputs = ["ns=2;s=Temperature"]
inputs = ["ns=2;s=Heater"]
"""


def make_certificate(name):
    """Writes NAME.der and its key, NAME.pem."""
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    key, certificate = Path(f"{name}.pem").absolute(), Path(f"{name}.der").absolute()
    asyncio.run(
        cert_gen.setup_self_signed_certificate(key, certificate, f"urn:{name}", "localhost", uses, {})
    )


class Tank:
    """`writes` has each (node, value) that a client wrote. `bad` are the readings, by number, with a bad status."""

    def __init__(self, password=None, secure=False):
        self.temperature, self.power, self.password, self.secure = 60.0, 50.0, password, secure
        self.writes, self.reads, self.bad, self._rng = [], 0, (), random.Random(0)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.url = f"opc.tcp://127.0.0.1:{free.getsockname()[1]}"
        self._thread = ThreadLoop()
        self._thread.daemon = True
        self._thread.start()
        self._thread.post(self._set_up())
        self.start()

    def start(self):
        self._thread.post(self._server.bserver.start() if self._server.bserver else self._server.start())

    def cut_the_link(self):
        self._thread.post(self._server.bserver.stop())

    def close(self):
        self._thread.post(self._server.stop())
        self._thread.stop()

    def get_user(self, iserver, username=None, password=None, certificate=None):
        allowed = self.password is None or (username, password) == ("operator", self.password)
        return User(role=UserRole.User) if allowed else None

    async def _set_up(self):
        self._server = server = Server(user_manager=self)
        await server.init()
        server.set_endpoint(self.url)
        policies = ua.SecurityPolicyType
        server.set_security_policy(
            [policies.Basic256Sha256_SignAndEncrypt if self.secure else policies.NoSecurity]
        )
        if self.secure:
            await server.set_application_uri("urn:server")
            await server.load_certificate("server.der")
            await server.load_private_key("server.pem")
        await server.register_namespace("tank")
        self._nodes = {}
        for name, kind in NODES.items():
            start = 0 if name in ("Stage", "Beat") else self.power
            node = await server.nodes.objects.add_variable(f"ns=2;s={name}", f"2:{name}", start, kind)
            await node.set_writable(name not in ("Temperature", "Power"))
            self._nodes[name] = node.nodeid
        server.subscribe_server_callback(CallbackType.PreRead, self._before_a_read)
        server.subscribe_server_callback(CallbackType.PreWrite, self._before_a_write)

    async def _before_a_read(self, event, _):
        if any(each.NodeId == self._nodes["Temperature"] for each in event.request_params.NodesToRead):
            self.reads += 1
            self.temperature += 0.1 * (20 + 0.8 * self.power - self.temperature) + self._rng.uniform(
                -0.1, 0.1
            )
            status = ua.StatusCode(ua.StatusCodes.BadSensorFailure if self.reads in self.bad else 0)
            for name, value in (
                ("Temperature", ua.DataValue(self.temperature, status)),
                ("Power", ua.DataValue(self.power)),
            ):
                await self._server.write_attribute_value(self._nodes[name], value)

    async def _before_a_write(self, event, _):
        for each in event.request_params.NodesToWrite if event.is_external else ():
            self.writes.append((each.NodeId.Identifier, each.Value.Value.Value))
            if each.NodeId.Identifier in ("Heater", "Stage"):
                self.power = float(each.Value.Value.Value)
