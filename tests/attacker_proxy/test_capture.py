"""`run --capture` and `safetrack dissector`, as tshark reads them."""

import json
import shutil
import subprocess
from io import BytesIO
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import asdict

import safetrack
from attacker_proxy.capture import CaptureFile
from attacker_proxy.changes import what_changed
from safetrack.campaigns.plan import inline
from safetrack_common.network import wire
from safetrack_common.network.wire import NO_TAG, Actuation, Frame, Hello, Measurement, PlantMode, Preview
from support.plants import attack
from support.processes import said
from support.two_stations import two_stations

GENUINE = wire.content(Measurement(7, [1.0, 2.0], [0.5], PlantMode.NETWORK, True)) + NO_TAG


@pytest.fixture
def tshark():
    """Gives a row for each packet of a file, with a list of values for each field that is asked for."""
    if shutil.which("tshark") is None:
        pytest.skip("tshark is not installed")
    Path("safetrack.lua").write_text(said("dissector"))

    def read(path, *fields):
        command = [
            "tshark",
            "-n",
            "-r",
            path,
            "-X",
            "lua_script:safetrack.lua",
            "-o",
            "ip.check_checksum:TRUE",
        ]
        command += ["-T", "json", *(f"-e{each}" for each in (*fields, "_ws.lua.error", "ip.checksum.status"))]
        packets = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        rows = [packet["_source"]["layers"] for packet in packets]
        assert all(row["ip.checksum.status"] == ["1"] and "_ws.lua.error" not in row for row in rows)
        return [{each.removeprefix("safetrack."): row.get(each, []) for each in fields} for row in rows]

    return read


def numbers(texts):
    return [float(each) for each in texts]


@pytest.mark.parametrize("flags", [[], ["--in-process"]], ids=["sockets", "in process"])
def test_a_capture_has_each_message_before_and_after_the_attacks(tshark, flags):
    attacks = [
        attack("bias", "measurement", 3, 4, value=[3, 0]),
        attack("drop", "actuation", 6, 6),
        attack("delay", "measurement", 8, 8, steps=3),
        attack("garbage", "actuation", 14, 14),
    ]
    keys = [
        "--set=steps=20",
        f"--set=attack={inline(attacks)}",
        "--set=network.auth=true",
        "--out=out",
        *flags,
    ]
    said("run", "--capture", *keys)
    trace = safetrack.load_run("out").trace
    named = [f"safetrack.{each}" for each in ("tick", "kind", "values", "mode", "tag")]
    rows = tshark("out/capture.pcapng", "ip.src", "ip.dst", "frame.comment", "udp.payload", *named)
    assert any(row["kind"] == ["0"] for row in rows) == (not flags)
    rows = [row for row in rows if row["tick"]]
    ways = [("1", "2"), ("2", "3"), ("3", "2"), ("2", "1")]
    assert [(row["ip.src"][0][-1], row["ip.dst"][0][-1]) for row in rows] == 20 * ways
    of_plant, to_controller, of_controller, to_plant = (rows[place::4] for place in range(4))

    frames = [wire.decode_frame(bytes.fromhex(row["udp.payload"][0])) for row in of_plant]
    assert [wire.decode_payload(frame.payloads[0]).values for frame in frames] == trace.x.tolist()
    assert [row["tag"] for row in of_plant] == [[frame.payloads[0][-32:].hex()] for frame in frames]
    assert [int(row["mode"][0]) for row in of_plant[1:]] == np.array(trace.plant_mode)[:-1].tolist()
    assert np.array([numbers(row["values"]) for row in of_controller]) == pytest.approx(
        np.array(trace.u_sent)
    )
    assert numbers(to_controller[3]["values"]) == pytest.approx(trace.x[3] + [3, 0])

    comments = {
        (place // 4, place % 4): row["frame.comment"]
        for place, row in enumerate(rows)
        if row["frame.comment"]
    }
    assert comments.pop((14, 3))[0].startswith("attack[3] garbage: replaced by ")
    assert comments == {
        (3, 1): [f"attack[0] bias: values[1] {trace.x[3, 0]:.6g} -> {trace.x[3, 0] + 3:.6g}"],
        (4, 1): [f"attack[0] bias: values[1] {trace.x[4, 0]:.6g} -> {trace.x[4, 0] + 3:.6g}"],
        (6, 3): ["attack[1] drop: dropped"],
        (8, 1): ["attack[2] delay: held back"],
        (11, 1): ["attack[2] delay: delayed by 3 steps"],
    }
    for came, left in zip(of_plant + of_controller, to_controller + to_plant, strict=True):
        assert (came["udp.payload"] != left["udp.payload"]) == bool(left["frame.comment"])

    said("run", *keys, "--in-process")  # an earlier run's capture must not pass for this one's
    assert not [path for path in Path("out").iterdir() if "capture" in path.name]


def test_each_link_of_several_stations_is_captured(tshark):
    names, attacks = "ab", [attack("drop", "measurement", 2, 2, station="b")]
    safetrack.run(two_stations(steps=5, attack=attacks)).save("first")
    said("run", "first", "--capture", "--out=out")
    rows = tshark("out/capture.pcapng", "frame.interface_name", "frame.comment", "ip.dst", "safetrack.tick")
    sides = [f"{name}: {side} side" for name in names for side in ("plant", "controller")]
    assert sorted(row["frame.interface_name"][0] for row in rows if row["tick"]) == sorted(10 * sides)
    (changed,) = (row for row in rows if row["frame.comment"])
    assert (changed["frame.interface_name"], changed["ip.dst"]) == ([sides[3]], ["10.0.1.3"])


def written(frames):
    file = BytesIO()
    link = CaptureFile(file).link(None)
    for each in frames:
        link.greeting("measurement", each)
    Path("own.pcapng").write_bytes(file.getvalue())
    return "own.pcapng"


def test_the_dissector_names_every_field_and_mode_of_the_wire(tshark):
    bodies = [
        Hello(b"n" * 16, b"e" * 16, "digest", True, 0.25),
        Actuation(2**40, [1.5], [-2.5], Preview(1, 9, [(3, [4.0])])),
        *(Measurement(5, [1.5, -300], [2.5], mode, False, True, [3.5], [4.5], [5.5]) for mode in PlantMode),
    ]
    names = {name for body in bodies for name in asdict(body)}
    path = written([wire.encode(Frame(1, [wire.content(body) + NO_TAG])) for body in bodies])
    hello, actuation, *measurements = tshark(path, "_ws.col.Info", *(f"safetrack.{name}" for name in names))[
        ::2
    ]
    assert [hello[name] for name in ("nonce", "design", "period")] == [["6e" * 16], ["digest"], ["0.25"]]
    assert [actuation[name] for name in ("step", "setpoint", "preview")] == [
        [str(2**40)],
        ["-2.5"],
        ["[1, 9, [[3, [4]]]]"],
    ]
    for mode, row in zip(PlantMode, measurements, strict=True):
        assert row["_ws.col.Info"] == [f"measurement of step 5: [1.5, -300], mode {mode.name.lower()}"]
    assert numbers(row["applied"] + row["estimate"] + row["disturbances"] + row["received"]) == [
        2.5,
        3.5,
        4.5,
        5.5,
    ]
    assert {name for name in names if hello[name] or actuation[name] or row[name]} == names


def test_the_dissector_takes_any_bytes(tshark):
    rng = np.random.default_rng(0)
    spoilt = [GENUINE[:place] + rng.bytes(1) + GENUINE[place + 1 :] for place in 8 * list(range(40))]
    odd = [
        b"",
        b"\1" + b"\x91" * 999 + NO_TAG,
        b"\1\xdd\xff\xff\xff\xff" + NO_TAG,
        b"\1\x92\x01\xa1x" + NO_TAG,
    ]
    frames = [wire.encode(Frame(1, [each])) for each in odd + spoilt]
    rows = tshark(
        written([*frames, b"\xc1", wire.encode(Frame(1, 16 * [bytes(4096)]))]), "safetrack.malformed"
    )[::2]
    assert all(row["malformed"] for row in rows[:4] + rows[-2:])
    for payload, row in zip(spoilt, rows[4:], strict=False):
        assert not row["malformed"] or wire.decode_payload(payload) is None


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ([1, 7, [1.0, 2.5], [0.5], 2, True], "values[2] 2 -> 2.5; mode 0 -> 2"),
        ([1, 7, [1.0, 2 + 1e-9], [0.5], 0, True], "values[2] 2.0 -> 2.000000001"),
        (
            [1, "late", [1.0], [0.5], 0, True, True],
            "step 7 -> 'late'; values [1.0, 2.0] -> [1.0]; disturbed None -> True",
        ),
        ([1, 7, [1, 2], [0.5], 0, True], "the same content in other bytes"),
        ({1: b"x"}, "replaced by {1: b'x'}"),
    ],
)
def test_a_comment_says_what_changed(body, words):
    assert what_changed(GENUINE, b"\1" + msgpack.packb(body) + NO_TAG) == words


@given(st.binary(max_size=60) | st.just(b"\x91" * 4000))
def test_any_bytes_get_a_short_comment(body):
    assert 0 < len(what_changed(GENUINE, b"\1" + body + NO_TAG)) < 1000
