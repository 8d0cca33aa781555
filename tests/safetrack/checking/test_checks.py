"""`verify` passes every design that we make, and fails each slight corruption by the right check."""

import json

import numpy as np
import pytest

import safetrack
from safetrack.checking.checks import check_design
from support import plants
from support.processes import cli


@pytest.mark.parametrize("name", plants.ALL)
def test_the_command_passes_a_sound_design(name):
    plants.design(name).save("d.json")
    output = cli("verify", "d.json")
    assert "checks passed" in output
    assert "levels cover the cell" in output


def scale(table, key, factor):
    table[key] = (np.array(table[key]) * factor).tolist()


def polygons(design):
    return design["regions"][0]["levels"]["polygons"]


def scales(design):
    return design["regions"][0]["levels"]["scales"]


def shrink(polygon):
    polygon["polytope"]["h"] = [each - 1e-4 for each in polygon["polytope"]["h"]]


def assign(values, index, factor):
    values[index] *= factor


def more_noise(design):
    design["model"]["noise"] = [each + 0.11 for each in design["model"]["noise"]]


@pytest.mark.parametrize(
    ("name", "corrupt", "check"),
    [
        ("cstr", lambda d: scale(d["safe"]["polytope"], "h", 1.00001), "safe set: within X"),
        ("cstr", lambda d: scale(d["safe"], "vertices", 0.9999), "safe set: invariant"),
        ("double_integrator", lambda d: scale(d["safe"], "inputs", 0.9), "safe set: invariant"),
        ("cstr", lambda d: scale(d["safe"], "inputs", 1.0001), "safe set: inputs within U"),
        ("cstr", lambda d: scale(d["model"], "noise", 1.5), "region 0: each level steps into the next"),
        ("cstr", lambda d: scale(polygons(d)[0], "inputs", 1.01), "region 0: terminal set invariant"),
        ("cstr", lambda d: shrink(polygons(d)[3]), "region 0: each level steps into the next"),
        ("cstr", lambda d: polygons(d).pop(4), "region 0: each level steps into the next"),
        ("cstr", lambda d: scale(polygons(d)[5], "inputs", 1.0001), "region 0: inputs within U"),
        ("cstr", lambda d: polygons(d).pop(), "region 0: levels cover the cell"),
        ("cstr", lambda d: shrink(polygons(d)[-1]), "region 0: levels cover the cell"),
        (
            "cstr",
            lambda d: scale(d["regions"][0], "state", 1.01),
            "region 0: equilibrium in the terminal set",
        ),
        ("batch_reactor", lambda d: scale(d["safe"], "gain", 0.9), "safe set: invariant"),
        ("batch_reactor", lambda d: scale(d["safe"], "gain", 1.001), "safe set: inputs within U"),
        ("tanks", more_noise, "safe set: invariant"),
        ("tanks", lambda d: assign(scales(d), 0, 0.5), "region 0: terminal set invariant"),
        ("tanks", lambda d: assign(scales(d), 50, 1.001), "region 0: each level steps into the next"),
        ("tanks", lambda d: assign(scales(d), -1, 0.9999), "region 0: levels cover the cell"),
        ("tanks", lambda d: assign(scales(d), -1, 1.0001), "region 0: levels within the safe set"),
    ],
)
def test_each_corruption_fails_its_check(name, corrupt, check):
    document = json.loads(plants.design(name).to_bytes())
    corrupt(document["design"])
    assert check in [
        each.name for each in check_design(json.dumps(document).encode(), "d") if not each.passed
    ]


def test_a_changed_file_fails_verify_and_is_never_run(tmp_path):
    document = json.loads(plants.design().to_bytes())
    polygons(document["design"]).pop()
    (tmp_path / "d.json").write_text(json.dumps(document))
    assert "2 of 34 checks failed" in cli("verify", "d.json", status=1)
    assert "checksum" in cli("run", "--design", "d.json", status=2)


@pytest.mark.parametrize(
    "content",
    [
        "",
        "[]",
        '{"format": "safetrack-design", "version": 1, "design": {}}',
        '{"format": "safetrack-design", "version": 2}',
    ],
)
def test_what_is_no_design_is_bad_input(tmp_path, content):
    (tmp_path / "d.json").write_text(content)
    for read in (safetrack.verify, safetrack.load_design):
        with pytest.raises(safetrack.InputError, match=r"d\.json"):
            read("d.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_design_that_an_editor_saved_again_is_the_same(tmp_path, encoding):
    design = plants.design("one_state")
    (tmp_path / "d.json").write_text(json.dumps(json.loads(design.to_bytes()), indent=2), encoding)
    assert safetrack.load_design("d.json").digest == design.digest
    assert all(check.passed for check in safetrack.verify("d.json"))
