"""The OPC UA driver against asyncua's own server."""

import re
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import safetrack
from plant_node.plants.device import LinkLost
from plant_node.plants.opcua import OpcUaTable
from plant_node.plants.plant import make_plant
from safetrack_common.errors import InputError, NodeError
from safetrack_common.scenario.table import HalfSpaces
from safetrack_common.scenario.tables.plant import PlantTable
from support.opcua_server import SCENARIO, Tank, make_certificate
from support.processes import cli, rows_of, said

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server():
    with closing(Tank()) as tank:
        yield tank


@pytest.fixture
def tank(server, in_own_folder):
    server.writes, server.reads, server.bad = [], 0, ()
    Path("tank.toml").write_text(SCENARIO.format(url=server.url))
    return server


def start(tank, box=(0, 100), **keys):
    keys = {"outputs": ["ns=2;s=Temperature"], "inputs": ["ns=2;s=Heater"], "rest_for": 0} | keys
    table = OpcUaTable(url=tank.url, limits=HalfSpaces(H=[], h=[], box=[list(box)]), **keys)
    plant = make_plant(PlantTable(opcua=table, rest=[0], bridge=2), 1)
    try:
        plant.reset(np.zeros(1), None)
    except BaseException:
        plant.close()
        raise
    return closing(plant)


def test_an_input_is_rounded_within_its_limits_read_back_and_left_at_rest(tank):
    with start(tank, box=(0, 0.1), heartbeat="ns=2;s=Beat") as plant:
        plant.apply([0.1])  # the nearest Float is above it
        assert plant.applied() == [0.1]
    assert tank.writes == [("Heater", pytest.approx(0.1)), ("Beat", 1), ("Heater", 0)]
    assert tank.writes[0][1] <= 0.1
    with start(tank, box=(0, 9.7), inputs=["ns=2;s=Stage"], read_back=["ns=2;s=Power"]) as plant:
        plant.apply([9.7])
        tank.power = 4.0
        plant.measure()
        assert (tank.writes[-1], plant.applied()) == (("Stage", 9), [4])


def test_a_bad_status_is_a_lost_reading(tank):
    tank.bad = (2, 4, 5, 6)
    with start(tank) as plant:
        for reading in range(2, 6):
            if reading in tank.bad:
                with pytest.raises(LinkLost, match="BadSensorFailure"):
                    plant.measure()
            else:
                assert plant.measure() == [tank.temperature]
        with pytest.raises(NodeError, match=r"plant.bridge = 2. The rest input \[0\] was written"):
            plant.measure()
    assert tank.writes == [("Heater", 0)]


def test_it_connects_anew_and_says_so_if_the_rest_input_does_not_arrive(tank):
    plant = start(tank).thing
    tank.cut_the_link()
    with pytest.raises(LinkLost):
        plant.measure()
    tank.start()
    assert plant.measure() == [tank.temperature]
    tank.cut_the_link()
    with pytest.raises(NodeError, match="THE REST INPUT WAS NOT WRITTEN"):
        plant.close()
    tank.start()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"outputs": ["ns=2;s=Typo"]},
            "outputs[0] (ns=2;s=Typo): its status is BadNodeIdUnknown. Nothing was",
        ),
        ({"read_back": ["ns=2;s=Typo"]}, "read_back[0] (ns=2;s=Typo)"),
        ({"outputs": ["Temperature"]}, "is no node id"),
        ({"outputs": ["i=2261"]}, "which is no measurement"),
        ({"inputs": ["ns=2;s=Power"]}, "lets this user only read it"),
        ({"inputs": ["ns=2;s=Stage"], "box": (0, 300)}, "does not fit it"),
        ({"user": "operator", "password_variable": "NOT_SET_ANYWHERE"}, "variable that is not set"),
    ],
)
def test_a_wrong_key_is_named_and_nothing_is_written(tank, keys, message):
    with pytest.raises(safetrack.SafetrackError, match=re.escape(message)):
        start(tank, **keys)
    assert tank.writes == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"url": "opc.tcp://me:hunter2@127.0.0.1:1"}, "must hold no user or password"),
        ({"password": "hunter2"}, "password_variable"),
        ({"user": "me"}, "password_variable is missing"),
        ({"certificate": "a", "server_certificate": "b", "private_key": "c"}, "absolute path"),
        ({"read_back": ["i=1", "i=2"]}, "one entry per input"),
    ],
)
def test_no_scenario_holds_a_secret(tank, keys, message):
    with pytest.raises(InputError, match=message) as refusal:
        safetrack.load_scenario("tank.toml", {f"plant.opcua.{key}": each for key, each in keys.items()})
    assert "hunter2" not in str(refusal.value)


def test_probe_record_watch_and_run_with_a_password_and_certificates(monkeypatch):
    for name in ("server", "client"):
        make_certificate(name)
    with closing(Tank(password="hunter2", secure=True)) as tank:
        keys = "user = 'operator'\npassword_variable = 'TANK'\ncertificate = 'client.der'\n"
        keys += f"private_key = '{Path('client.pem').absolute()}'\nserver_certificate = 'server.der'\n"
        Path("tank.toml").write_text(SCENARIO.format(url=tank.url) + keys)
        monkeypatch.setenv("TANK", "wrong")
        assert "BadUserAccessDenied" in said("probe", "tank.toml", status=3)
        monkeypatch.setenv("TANK", "hunter2")
        assert "Nothing was written" in said(
            "probe", "tank.toml", "--set=plant.opcua.server_certificate=client.der", status=3
        )
        assert re.search(r"inputs\[0\] +ns=2;s=Heater +50", said("probe", "tank.toml"))
        assert tank.writes == []

        said("record", "tank.toml", "--steps=40", "--hold=3", "--span=0.8", "--yes", "--out=log.csv")
        assert tank.writes[-1] == ("Heater", 0)
        tank.writes.clear()
        tank.temperature, tank.power = 60.0, 50.0
        keys = ["--set=data.file=log.csv", "--set=plant.opcua.read_back=['ns=2;s=Power']"]
        assert "0 of the" in said("watch", "tank.toml", *keys, "--out=seen")
        assert (tank.writes, rows_of("seen/log.csv")[-1]["u1"]) == ([], "50.0")
        cli("run", "tank.toml", *keys, "--out=out")
        assert (len(tank.writes), tank.writes[0]) == (12 + 1, ("Heater", pytest.approx(50)))
    private_key = Path("client.pem").read_bytes().splitlines()[1]
    kept = b"".join(path.read_bytes() for path in Path("out").rglob("*") if path.is_file())
    assert b"operator" in kept
    assert b"hunter2" not in kept
    assert private_key not in kept
