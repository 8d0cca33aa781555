"""A log as people save it gives the samples of a clean one, and what is unclear is refused."""

import re
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

import safetrack
from safetrack.logs.reading import read_samples
from safetrack.preparing.played_plant import true_plant
from safetrack_common.scenario.tables.data import DataTable
from support import plants
from support.processes import said, summary_in

CLEAN = "Time,T (°C),Power\n0,20.5,1.25\n3,1021.125,-2\n6,22,0.5\n9,2.35e1,4\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(*contents, **keys):
    """The samples as rows, and the notices."""
    files, notices = [f"log{index or ''}.csv" for index in range(len(contents))], []
    for name, content in zip(files, contents, strict=True):
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    data = DataTable(**{"file": files, "states": ["T (°C)"], "inputs": ["Power"], "time": "Time"} | keys)
    samples = read_samples(data, 1, 1, notices.append)
    return np.hstack([samples.states, samples.inputs, samples.following]).tolist(), " ".join(notices)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(each)
            for each in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850", "gbk")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("Time,T (°C),Power", ' TIME,"t(°c)", power '),
        CLEAN.replace("\n", ',"a note, with a comma"\n'),
        CLEAN.replace("Power\n", "Power\ns,°C,W\n"),
        "Run 7, by the night shift\n\n,,\n" + CLEAN + ",,\n\n",
        "sep=;\n" + SEMICOLONS,
        SEMICOLONS.replace("1021", "1.021"),
        SEMICOLONS.replace(";", "\t"),
        re.sub(r"([^;\n]+)", r'"\1"', SEMICOLONS).replace(";", ","),
        re.sub(r"\n(\d),", r"\n2025-01-31 14:30:0\1,", CLEAN),
        re.sub(r"\n(\d),", r"\n1/2/2025 2:30:0\1 PM,", CLEAN),
        re.sub(r"\n(\d);", r"\n31.01.2025 14:30:0\1;", SEMICOLONS),
    ],
    ids=lambda content: ascii(content)[:60],
)
def test_every_way_to_save_a_log_gives_the_same_samples(content):
    assert read(content)[0] == [[20.5, 1.25, 1021.125], [1021.125, -2, 22], [22, 0.5, 23.5]]


@pytest.mark.parametrize("encoding", [None, "cp1251"])
def test_a_code_page_is_found_by_the_names_or_given(encoding):
    content = CLEAN.replace("Power", "Мощность").encode("cp1251")
    assert read(content, inputs=["мощность"], encoding=encoding)[0] == read(CLEAN)[0]


@pytest.mark.parametrize(
    ("content", "kept", "notice"),
    [
        (CLEAN.replace("1021.125", ""), [2], "an empty cell splits the trajectory at line 3"),
        (
            CLEAN.replace("1021.125", "n/a"),
            [2],
            'a word in place of a number ("n/a") splits the trajectory at line 3',
        ),
        (CLEAN.replace("-2", ""), [0, 2], "an empty cell splits the trajectory at line 3"),
        (
            CLEAN.replace("9,", "60,"),
            [0, 1],
            "a jump in the time, whose usual step is 3, splits the trajectory at line 5",
        ),
        ("trajectory,Time,T (°C),Power\na,0,20.5,1.25\na,3,1021.125,\nb,0,22,0.5\nb,3,23.5,\n", [0, 2], ""),
    ],
)
def test_no_sample_spans_a_gap(content, kept, notice):
    rows, notices = read(content)
    assert rows == [read(CLEAN)[0][index] for index in kept]
    assert notices.removeprefix("log.csv: ").rstrip(".") == notice


def test_several_logs_are_not_joined_and_must_share_their_step():
    other = SEMICOLONS.replace("22", "25")
    assert read(CLEAN, other)[0] == read(CLEAN)[0] + read(other)[0]
    assert read(CLEAN, SEMICOLONS)[0] == read(CLEAN)[0]
    with pytest.raises(safetrack.InputError, match=r"log\.csv has a row every 3, but log1\.csv every 30"):
        read(CLEAN, re.sub(r"\n(\d),", r"\n\g<1>0,", CLEAN))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("22", "2O.5"), 'log.csv, line 4, column "T (°C)": "2O.5" is not a number'),
        (CLEAN.replace("22", "1e999"), 'line 4, column "T (°C)"'),
        (CLEAN.replace("22", "22,5"), "line 4, column 4: the row has more cells"),
        (SEMICOLONS.replace("22", "22.5"), 'line 4, column "T (°C)": it is unclear which mark'),
        ("Time\tT (°C)\tPower\n0\t1,234\t1\n1\t5\t2\n", 'line 2, column "T (°C)": it is unclear which mark'),
        (CLEAN.replace("Power", "Powers"), 'there is no column "Power". Did you mean "Powers"?'),
        (
            CLEAN.replace("\n", ",1\n").replace("Power,1", "Power,Power"),
            'line 1: columns 3 and 4 are both called "Power"',
        ),
        (CLEAN.replace("6,", "noon,"), 'line 4, column "Time": "noon" is not a time'),
        (re.sub(r"\n(\d),", r"\n0,", CLEAN), "the time never changes"),
        (
            "Time,T (°C),Power\n1/2/2025 23:59,1,1\n2/2/2025 00:00,1,1\n",
            'line 3, column "Time": "2/2/2025 00:00" may have',
        ),
        ("", "no table in it"),
        (b"PK\x03\x04\0\0\x08" + bytes(range(256)), "damaged, or is not a spreadsheet"),
        (b"\x1f\x8b\x08\0" + bytes(range(256)), "not a text file"),
        ("Time,T (°C),Power\n" + "0,0,0\n" * 900_000, "up to 200,000 samples"),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_what_is_unclear_is_refused_with_its_place(content, message):
    with pytest.raises(safetrack.InputError, match=re.escape(message)):
        read(content)


def oven_log(hold=1):
    """x+ = 0.9 x + 0.3 u + 2 + w, with |w| <= 0.05."""
    rng, x = np.random.default_rng(0), [100.0]
    u = np.repeat(rng.uniform(10, 100, 300), hold)
    for each in u:
        x.append(0.9 * x[-1] + 0.3 * each + 2 + rng.uniform(-0.05, 0.05))
    return np.array(x), u


def from_log(log, w="estimate", **data):
    limits = {"x": [[80, 250]], "u": [[10, 100]], "w": w}
    return safetrack.make_scenario(
        log=log, limits=limits, data={"offset": True} | data, reference=[200], steps=80
    )


def test_the_noise_is_estimated_and_the_constant_learnt():
    design = safetrack.design(from_log(oven_log(), margin=1.2))
    assert design.facts.noise[0, 1] == pytest.approx(1.2 * 0.05, rel=0.03)
    assert np.concatenate([np.ravel(each) for each in design.nominal()]) == pytest.approx(
        [0.9, 0.3, 2], rel=0.02
    )
    assert design.facts.held_out_breaks == 0
    assert safetrack.design(from_log(oven_log(), margin=1)).facts.held_out_breaks > 0


def test_a_stride_designs_for_a_longer_step():
    A, B, _ = safetrack.design(from_log(oven_log(hold=3), w=[[-0.136, 0.136]], stride=3)).nominal()
    assert (A.item(), B.item()) == pytest.approx((0.9**3, 0.3 * 2.71), rel=0.01)


def test_too_small_a_bound_is_refused_with_the_smallest_that_fits():
    with pytest.raises(
        safetrack.InputError, match=r"smallest limits.w that fits is \[\[-0\.04\d+, 0\.04\d+\]\]"
    ):
        safetrack.design(from_log(oven_log(), w=[[-0.01, 0.01]]))


def test_an_input_that_never_moves_is_named():
    with pytest.raises(safetrack.InputError, match=r"not rich enough.*u1 never changes"):
        safetrack.design(from_log((oven_log()[0], np.full(300, 55))))


@pytest.mark.parametrize("seed", range(3))
def test_a_drawn_plant_explains_the_whole_log(seed):
    (x, u), scenario = oven_log(), replace(from_log(oven_log(), w=[[-0.06, 0.06]]), seed=seed)
    plant = true_plant(scenario, safetrack.design(scenario))
    assert np.abs(x[1:] - plant.A[0][0] * x[:-1] - plant.B[0][0] * u - plant.c[0]).max() <= 0.06 + 1e-9
    assert safetrack.run(scenario).summary["alarm_steps"] == 0


@pytest.mark.slow
def test_the_measured_tclab_log_needs_a_longer_step_as_a_full_state():
    log = plants.outside_data("logs/tclab_two_heaters.csv")
    assert "We recommend the output form" in said("new", "lab.toml", "--log", log, "--state=4", "--state=5")
    stride = re.search(
        r"A longer step works: with data.stride = (\d+)", said("design", "lab.toml", status=2)
    )[1]
    output = said("run", "lab.toml", "--set", f"data.stride={stride}", "--in-process", "--out", "out")
    assert "The guarantees rest on this bound" in output
    assert "drawn from the model set" in output
    assert summary_in("out")["attacks"][0]["detection_delay"] == 0


def test_new_writes_scenarios_that_run(tmp_path):
    said("new")
    said("run", "scenario.toml", "--in-process")
    assert "exists already" in said("new", status=2)
    rows = "".join(
        f"{k};{x};{u}\n".replace(".", ",") for k, (x, u) in enumerate(zip(*oven_log(hold=4), strict=False))
    )
    (tmp_path / "my log.csv").write_text('t;"Oven ""A"" (°C)";Gas\n' + rows, "cp1252")
    assert 'Oven "A" (°C) for the states and Gas for the inputs' in said(
        "new", "sub/oven.toml", "--log", "my log.csv"
    )
    said("run", "sub/oven.toml", "--out", "out")
    (tmp_path / "my log.csv").unlink()
    said("run", "out", "--out", "again")
    assert (tmp_path / "again/trace.csv").read_bytes() == (tmp_path / "out/trace.csv").read_bytes()
