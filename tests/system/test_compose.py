"""docker-compose.yml: validated by a real Compose, and its services run in namespaces."""

import os
import shutil
from pathlib import Path

import pytest
from stations import chain

from safetrack.preparing.station_designs import design_scenario
from safetrack.scenarios.setup import write_scenario
from support import containers
from support.processes import PROJECT, rows_of, said, summary_in

pytestmark = pytest.mark.skipif(containers.compose_command() is None, reason="no Compose is installed")
needs_namespaces = pytest.mark.skipif(
    not containers.may_make_namespaces(), reason="making namespaces needs root and iproute2"
)

PROBE = """
import socket, sys
for target in sys.argv[1:]:
    try:
        socket.create_connection((target.split(":")[0], int(target.split(":")[1])), 5).close()
        print("reached")
    except ConnectionRefusedError:
        print("reached")
    except OSError:
        print("unreachable")
"""
CLICK = """
import urllib.request
order = b'{"kind": "drop", "channel": "actuation", "size": 100}'
request = urllib.request.Request("http://127.0.0.1:8050/start", order, {"Content-Type": "application/json"})
print(urllib.request.urlopen(request).status)
"""


def test_who_joins_which_network_and_who_gets_the_key(tmp_path):
    compose = containers.resolved(tmp_path)
    services = compose["services"]

    def members(network):
        return {name for name, service in services.items() if network in service.get("networks", ())}

    assert members("plant-side") == {"plant", "proxy"}
    assert members("controller-side") == {"controller", "proxy"}
    assert compose["networks"]["plant-side"]["internal"]
    assert compose["networks"]["controller-side"]["internal"]
    holders = {
        name
        for name, service in services.items()
        if "secret" in [m[0] for m in containers.mounts_of(service)]
    }
    assert holders == {"design", "plant", "controller"}
    assert [name for name, service in services.items() if "ports" in service] == ["monitor"]
    assert "127.0.0.1" in str(services["monitor"]["ports"])
    assert len({service["image"] for service in services.values()}) == 1
    assert "--set=network.period=0.1" in services["design"]["command"]


def test_a_plain_name_is_a_folder_and_no_volume(tmp_path):
    (tmp_path / "mine").mkdir()
    inputs = containers.resolved(tmp_path, SAFETRACK_INPUTS="mine")["services"]["design"]["volumes"]
    (mount,) = [each for each in inputs if "/inputs" in str(each)]
    assert (mount["type"], tmp_path / mount["source"]) == ("bind", tmp_path / "mine")


@needs_namespaces
def test_an_image_of_another_source_is_refused(processes, tmp_path):
    engine, compose = containers.Engine(processes, tmp_path), containers.resolved(tmp_path)
    assert {service["pull_policy"] for service in compose["services"].values()} == {"never"}
    engine.wire(compose)
    (tmp_path / "plant_node/loop.py").write_text("changed")
    with pytest.raises(AssertionError, match=r"loop.py differ\s+The source has changed.*up --build"):
        engine.up(compose)


@needs_namespaces
def test_up_twice(processes, tmp_path):
    shutil.copytree(PROJECT / "examples", "examples")
    engine, compose = (
        containers.Engine(processes, tmp_path),
        containers.resolved(tmp_path, SAFETRACK_PERIOD="0.02"),
    )
    engine.wire(compose)
    os.chown("docker-compose.yml", 1234, 1234)
    os.makedirs("results/setup")
    os.chown("results/setup", 10001, 10001)  # as an older image left it

    def play(compose, meanwhile):
        services = engine.up(compose)
        meanwhile(services)
        for name in ("plant", "proxy", "controller", "collect"):
            assert services[name].finish() == 0, services[name].output
        services["monitor"].terminate()
        assert services["monitor"].finish() == 0
        assert len(rows_of("results/trace.csv")) == summary_in("results")["steps"]
        return services, summary_in("results")

    def probe(_):
        proxy, controller = engine.addresses["proxy"], engine.addresses["controller"]
        targets = [
            "proxy:5601",
            "controller:1",
            f"{controller['controller-side']}:1",
            f"{proxy['controller-side']}:5602",
        ]
        prober = engine.run(compose, "plant", ["python", "-c", PROBE, *targets])
        prober.finish()
        assert prober.output.split() == ["reached", "unreachable", "unreachable", "unreachable"]

    services, summary = play(compose, probe)
    assert (summary["name"], summary["steps"]) == ("cstr", 600)
    assert "step 60: ATTACK: ramp" in services["proxy"].output
    assert "ALARM" in services["controller"].output
    assert (tmp_path / "results/report.html").exists()
    assert {path.stat().st_uid for path in (tmp_path / "results", *tmp_path.glob("results/**/*"))} == {1234}

    def click(services):
        services["monitor"].expect("Live page: http://127.0.0.1:8050/")
        services["proxy"].expect("ATTACK: script")
        assert engine.run(compose, "monitor", ["python", "-c", CLICK]).expect(r"\d+")[0] == "202"

    (tmp_path / "examples/mine.toml").write_text('base = "siege"\nsteps = 400\n')
    variables = {"PERIOD": "0.02", "SCENARIO": "mine.toml", "SCRIPT": "attacks/offset.py", "AUTH": "true"}
    compose = containers.resolved(
        tmp_path, **{f"SAFETRACK_{name}": value for name, value in variables.items()}
    )
    services, summary = play(compose, click)
    assert "Design reused" in services["design"].output
    assert [attack["kind"] for attack in summary["attacks"]] == ["ramp", "script", "drop"]
    assert (summary["name"], summary["rejected_measurements"] > 100) == ("mine", True)


@needs_namespaces
def test_the_file_that_prepare_writes_for_stations(processes, tmp_path):
    drop = {"kind": "drop", "channel": "measurement", "start": 10, "station": "room2"}
    scenario = chain(2, steps=20, attack=[drop], network={"auth": True})
    write_scenario(tmp_path / "rooms.toml", scenario)
    design_scenario(scenario, side_by_side=False)
    said("prepare", "rooms.toml", "--out", nodes := tmp_path / "nodes")
    engine, compose = containers.Engine(processes, nodes), {"volumes": {}} | containers.resolved(nodes)
    engine.wire(compose)
    assert set(engine.addresses["physics"]).isdisjoint(engine.addresses["proxy"])
    assert set(engine.addresses["station-room1"]).isdisjoint(engine.addresses["controller"])
    keys = {
        name: {
            Path(source).parent.name for source, _, _ in containers.mounts_of(service) if "secret" in source
        }
        for name, service in compose["services"].items()
    }
    assert (keys["station-room1"], keys["proxy"], keys["monitor"]) == ({"room1"}, set(), set())
    services = {name: engine.run(compose, name) for name in compose["services"]}
    services.pop("monitor").expect("Live page")
    for service in services.values():
        assert service.finish() == 0, service.output
    stations = summary_in(nodes / "results")["stations"]
    assert [each["alarm_steps"] for each in stations.values()] == [0, 10]
    assert (nodes / "results/report.html").exists()
