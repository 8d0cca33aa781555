"""`verify` passes every design that we make, and fails each slight corruption by the right check."""

import hashlib
import json
import re

import msgspec
import numpy as np
import pytest

import safetrack
from safetrack.checking import enumeration
from safetrack.checking.enumeration import complete
from safetrack.preparing.verification import check_chain
from support import plants
from support.processes import PROJECT, said

SENSORS, OLD = "tanks_two_sensors", str(PROJECT / "tests/stored/v1/scaled")
HOLDS = "data: the model set holds every such plant"


@pytest.fixture(params=["cddlib", "qhull"])
def engine(request, monkeypatch):
    if request.param == "qhull":
        monkeypatch.setattr(enumeration, "has_cddlib", lambda: False)
    else:
        pytest.importorskip("cdd", reason="the extra cdd is not installed")


@pytest.mark.slow
@pytest.mark.usefixtures("engine")
@pytest.mark.parametrize("name", [*plants.ALL, "aircraft", SENSORS])
def test_the_command_passes_a_sound_design(name):
    plants.design(name).save("d.json")
    output = said("verify", "d.json")
    assert "taken on trust" in output
    assert all(check.passed for check in safetrack.verify("d.json", plants.scenario(name)))
    assert "checks passed" in output
    assert "levels cover the cell" in output


def scale(table, key, factor):
    table[key] = (np.array(table[key]) * factor).tolist()


def polygons(design):
    return design["regions"][0]["levels"]["polygons"]


def levels(design):
    return design["regions"][0]["levels"]


def narrow(model):
    vertices = np.array(model["bounds"][0]["vertices"])
    model["bounds"][0]["vertices"] = (
        0.999 * vertices + 0.001 * vertices.mean(axis=1, keepdims=True)
    ).tolist()


def scales(design):
    return design["regions"][0]["levels"]["scales"]


def shrink(polygon):
    polygon["polytope"]["h"] = [each - 1e-4 for each in polygon["polytope"]["h"]]


def assign(values, index, factor):
    values[index] *= factor


def more_noise(design):
    design["model"]["noise"] = [each + 0.11 for each in design["model"]["noise"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "corrupt", "check"),
    [
        ("cstr", lambda d: scale(d["safe"]["polytope"], "h", 1.00001), "safe set: within X"),
        ("cstr", lambda d: scale(d["safe"], "vertices", -1), "safe set: invariant"),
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
        (SENSORS, lambda d: d["safe"].update(offset=[0.9, 0.9]), "safe set: invariant"),
        (SENSORS, lambda d: d["safe"].update(offset=[1.001, 0]), "safe set: inputs within U"),
        ("aircraft", lambda d: scale(d["safe"]["parts"][0], "applied", 0.9), "safe set: invariant"),
        ("aircraft", lambda d: scale(d["safe"]["parts"][0], "applied", 1.001), "safe set: inputs within U"),
        ("aircraft", lambda d: d["safe"]["parts"][0]["vertices"].reverse(), "safe set: invariant"),
        ("cstr", lambda d: scale(d, "reach", 0.999), "set-points: the stored reach of a step holds"),
        ("cstr", lambda d: scale(d, "reach", 1.1), "set-points: levels exist about each"),
        ("cstr", lambda d: scale(d["feedback"], "metric", -1), "steering: its cost is convex"),
        ("cstr", lambda d: scale(d["inputs"], "high", 0.5), "another limits.u"),
        ("cstr", lambda d: scale(d["model"], "noise", 0.99), "data: the noise is bounded as stated"),
        ("cstr", lambda d: narrow(d["model"]), HOLDS),
        ("cstr", lambda d: scale(d["model"]["bounds"][0], "vertices", 1.000001), HOLDS),
        ("rod", lambda d: scale(d["model"]["bounds"][0], "weights", 0.99), HOLDS),
        ("rod", lambda d: scale(d["model"]["bounds"][-1], "centre", 1.0001), HOLDS),
        ("rod", lambda d: scale(d["model"]["bounds"][0], "generators", 0.99), HOLDS),
        (
            SENSORS,
            lambda d: scale(d["model"], "nominal", 0.999),
            "estimator: it is the plant of the model set",
        ),
        (
            SENSORS,
            lambda d: scale(d["model"], "nominal", 0.99),
            "data: the estimator's errors are within its bound",
        ),
        (
            SENSORS,
            lambda d: scale(d["sensors"], "bound", 1.01),
            "outputs: within Y for any error in the bound",
        ),
        (
            SENSORS,
            lambda d: scale(d["sensors"], "bound", 0.3),
            "data: the estimator's errors are within its bound",
        ),
        ("tanks", lambda d: assign(levels(d), "terminal", 0.5), "region 0: terminal set invariant"),
        ("tanks", lambda d: assign(levels(d), "rate", 0.99), "region 0: each level steps into the next"),
        ("tanks", lambda d: scale(d["regions"][0], "input", 0.5), "region 0: terminal set invariant"),
        ("tanks", more_noise, "safe set: invariant"),
        (OLD, lambda d: assign(scales(d), 0, 0.1), "region 0: terminal set invariant"),
        (OLD, lambda d: assign(scales(d), 3, 1.05), "region 0: each level steps into the next"),
        (OLD, lambda d: assign(scales(d), -1, 0.9999), "region 0: levels cover the cell"),
        (OLD, lambda d: assign(scales(d), -1, 1.0001), "region 0: levels within the safe set"),
    ],
)
@pytest.mark.usefixtures("engine")
def test_each_corruption_fails_its_check(name, corrupt, check):
    design = safetrack.load_design(f"{OLD}/setup/design.json") if name == OLD else plants.design(name)
    document = json.loads(design.to_bytes())
    corrupt(document["design"])
    document["sha256"] = hashlib.sha256(
        msgspec.msgpack.encode(document["design"], order="sorted")
    ).hexdigest()
    needs_the_data = name != OLD and not check.startswith(("region", "safe set", "set-points", "steering"))
    try:
        checks = check_chain(
            json.dumps(document).encode(), "d", plants.scenario(name) if needs_the_data else None
        )
        failed = [each.name for each in checks if not each.passed]
    except safetrack.InputError as error:
        failed = [str(error)]
    assert any(check in each for each in failed)
    assert "the file is as it was written" not in failed


@pytest.mark.slow
@pytest.mark.parametrize(("name", "model"), [("cstr", "exact"), ("cstr", "zonotope"), ("rod", "exact")])
def test_a_design_from_other_data_does_not_cover_this(name, model):
    plants.design(name, defence__model=model).save("d.json")
    assert "checks passed" in said("verify", "d.json", name)
    assert re.search(
        f"{HOLDS} .* FAILED",
        said("verify", "d.json", name, "--set=data.trajectories=7", "--seed=1", status=1),
    )


def test_a_lost_vertex_is_noticed():
    square, corners = np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]]), [[0, 1], [1, 2], [2, 3], [0, 3]]
    assert complete(square, corners)
    assert not complete(square, corners[:3])


def test_a_changed_file_fails_verify_and_is_never_run(tmp_path):
    document = json.loads(plants.design().to_bytes())
    polygons(document["design"]).pop()
    (tmp_path / "d.json").write_text(json.dumps(document))
    assert "2 of 37 checks failed" in said("verify", "d.json", status=1)
    assert "checksum" in said("run", "--design", "d.json", status=2)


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
