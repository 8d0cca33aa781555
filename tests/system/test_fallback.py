"""Falling back on the set-point."""

import msgpack
import numpy as np
import pytest

import safetrack
from safetrack.results import audit
from safetrack.running.in_process import shake_hands
from safetrack_common.network import wire
from support import plants
from support.nodes import Wired
from support.plants import attack
from support.processes import PROJECT, script

NAMES = ["cstr", "batch_reactor", "pendulum", "tanks_two_sensors", "oven"]
LOCAL = {"defence__fallback": "setpoint"}
CUT = [attack("drop", "measurement", 10), attack("drop", "actuation", 10)]


def error(run, reference=None):
    return np.linalg.norm(run.trace.x - (run.trace.r if reference is None else reference), axis=1).mean()


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "attacks",
    [
        [attack("drop", "actuation", k, k + 19) for k in range(10, 300, 25)],
        [attack("drop", channel, 10, probability=0.5) for channel in ("measurement", "actuation")],
        [attack("drop", "measurement", 10)],
    ],
    ids=["20 of 25 inputs", "half of all", "all measurements"],
)
def test_with_a_key_the_attacker_can_only_delay_the_news(name, attacks):
    run = plants.run(name, steps=300, attack=attacks, network__auth=True, **LOCAL)
    heard = np.flatnonzero(run.trace.words("actuation_delivery") == "valid")
    told = [
        {"start": int(heard[heard >= each.start][0]), "value": each.value}
        for each in run.scenario.reference
        if each.start <= heard[-1]
    ]
    assert error(run) < 1.1 * error(plants.run(name, steps=300, attack=[], reference=told), run.trace.r)
    assert set(run.trace.words("plant_mode")) == {"network", "local"}


@pytest.mark.parametrize("name", NAMES)
def test_a_full_preview_outlasts_a_cut_for_good(name):
    run = plants.run(name, attack=CUT, network__auth=True, defence__preview=1000, **LOCAL)
    assert (run.trace.setpoint == run.trace.r).all()
    assert error(run) < 1.05 * error(plants.run(name, attack=[]))


@pytest.mark.parametrize("name", ["aircraft", "lane", "pendulum"])
def test_without_a_key_a_measurement_bias_costs_little(name):
    assert error(plants.run(name, **LOCAL)) < 1.15 * error(plants.run(name, attack=[]))


def test_blackout_shows_the_two_fallbacks_apart():
    assert error(plants.run("blackout", defence__fallback="regions", defence__preview=0)) > 5 * error(
        plants.run("blackout")
    )


def test_a_preview_tells_no_more_than_it_may():
    run = plants.run(attack=CUT, steps=250, defence__preview=51, **LOCAL)
    assert (run.trace.setpoint[60:] == [9, 20]).all()
    assert (plants.run(attack=CUT, steps=250, defence__preview=50, **LOCAL).trace.setpoint == [-1, 2]).all()


def test_a_long_preview_goes_in_parts_that_fit_a_message():
    reference = [{"start": k, "value": [np.sin(k / 50).item()] * 12} for k in range(250)]
    scenario = plants.scenario("rod", reference=reference, defence__preview=250, network__auth=True, **LOCAL)
    wired = Wired(scenario, safetrack.design(scenario))
    assert 0.8 * wire.MAX_PAYLOAD < max(len(wired.step()[1]) for _ in range(10)) <= wire.MAX_PAYLOAD
    for _ in range(240):
        wired.step(to_plant=lambda _: b"")
    assert wired.plant_rows()["setpoint"].tolist() == [each["value"] for each in reference]


def test_a_delayed_input_still_brings_its_set_point():
    run = plants.run(
        attack=[attack("delay", "actuation", 10, steps=7)], steps=80, network__auth=True, **LOCAL
    )
    assert run.trace.setpoint[66:68].tolist() == [[-1, 2], [9, 20]]


@pytest.mark.parametrize("name", ["batch_reactor", "tanks_two_sensors"])
@pytest.mark.parametrize("auth", [False, True])
def test_a_forged_set_point_is_safe_and_with_a_key_void(name, auth):
    forger = script(
        "forge.py",
        "import numpy as np\n"
        "rng = np.random.default_rng(0)\n"
        "def actuation(message):\n"
        "    global setpoint\n"
        "    if message.step % 20 == 0:\n"
        "        setpoint = rng.normal(size=len(message.setpoint)) * 10.0 ** rng.choice([0, 1, 100])\n"
        "    if message.step >= 20:\n"
        "        message.setpoint, message.values = setpoint, message.values + 1e9\n",
    )
    run = plants.run(
        name,
        attack=[{"kind": "script", "file": str(forger)}],
        plant__noise="vertex",
        network__auth=auth,
        **LOCAL,
    )
    assert run.safe
    assert audit.late_recoveries(run) == 0
    assert (len(np.unique(run.trace.setpoint, axis=0)) == 1) == auth


def test_a_plant_that_was_told_nothing_parks():
    run = plants.run(attack=[attack("drop", "actuation")], steps=20, **LOCAL)
    assert set(run.trace.words("plant_mode")) == {"emergency"}


@pytest.mark.parametrize("name", ["cstr", "tanks_two_sensors"])
@pytest.mark.parametrize("auth", [False, True])
def test_a_restarted_controller_takes_over_from_the_plants_side(name, auth):
    scenario = plants.scenario(name, network__auth=auth, **LOCAL)
    wired = Wired(scenario, safetrack.design(scenario))
    for step in range(200):
        if step == 90:
            wired.restart_controller()
        wired.step(to_plant=lambda payload, away=70 <= step < 90: b"" if away else payload)
    rows = wired.plant_rows()
    assert set(rows["mode"][70:90]) == {wire.PlantMode.LOCAL}
    assert rows["mode"][-1] == wire.PlantMode.NETWORK
    assert error(calm := plants.run(name, steps=200, attack=[]), rows["x"]) < 0.05 * error(calm)


def test_a_controller_of_wire_version_1_hears_only_that():
    scenario = plants.scenario("tanks_two_sensors", **LOCAL)
    wired = Wired(scenario, safetrack.design(scenario))
    wired.step()
    wired.step(to_plant=lambda _: b"")
    wired.controller.session._mark = b""
    wired.controller.session.__init__(wired.design.digest, 0.0, None)
    wired.controller.session.confirmed = False
    shake_hands(wired.plant, wired.controller)
    for _ in range(3):
        payload, _ = wired.step(to_plant=lambda _: b"")
        body = msgpack.unpackb(payload[1 : -wire.TAG_SIZE])
        assert (payload[0], len(body), body[4]) == (1, 6, 2)


@pytest.mark.parametrize("name", ["projected", "scaled"])
def test_a_design_of_version_1_falls_back_on_the_set_point_too(name):
    setup = PROJECT / "tests/stored/v1" / name / "setup"
    keys = {"defence.fallback": "setpoint", "attack": [attack("drop", "actuation", 2)]}
    run = safetrack.run(
        safetrack.load_scenario(setup / "scenario.toml", keys), safetrack.load_design(setup / "design.json")
    )
    assert run.summary["local_steps"] == 28
    assert all(check.passed for check in safetrack.verify(run.design))


def test_the_fallback_in_real_time_across_processes():
    keys = {"network__clock": "realtime", "network__period": 0.01, "network__auth": True}
    run = plants.run(
        "tanks_two_sensors",
        sockets=True,
        steps=150,
        attack=[each | {"start": 40} for each in CUT],
        defence__preview=150,
        **keys,
        **LOCAL,
    )
    assert run.safe
    assert set(run.trace.words("plant_mode")[40:]) == {"local"}
    assert (run.trace.setpoint[40:] == run.trace.r[40:]).all()
