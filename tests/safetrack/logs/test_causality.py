"""A log whose inputs are not the cause of its outputs is doubted, with a remedy that works. A healthy one is not."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter, max_len_seq

import safetrack
from safetrack.identification.log_doubts import log_doubts
from safetrack.preparing.data import design_problem
from support.exports import clean, write
from support.processes import said

ROWS = 900
K = np.arange(ROWS)


def held(rng, rows=25):
    return np.repeat(rng.uniform(-1, 1, ROWS), rng.integers(rows // 2, 2 * rows, ROWS))[:ROWS]


def lag(u, rng):
    return lfilter([0, 0.1], [1, -0.9], u) + rng.normal(0, 0.01, ROWS)


def loop(r, rng, pole=0.95, gain=3.0, late=0, most=np.inf):
    """The output and the input of a plant under PI control."""
    y, u, x, integral = rng.normal(0, 0.01, ROWS), np.zeros(ROWS), 0.0, 0.0
    for k in range(late, ROWS):
        y[k] += x
        integral = np.clip(integral + 0.1 * gain * (error := r[k - late] - y[k - late]), -most, most)
        u[k] = np.clip(gain * error + integral, -most, most)
        x = pole * x + 0.1 * u[k]
    return y, u


def between_edges(rng):
    """A curved plant, whose input turns whenever its output nears an edge."""
    y, u, x, edge, push = rng.normal(0, 0.002, ROWS), np.zeros(ROWS), 0.0, 0.5, 1.0
    for k in range(ROWS):
        y[k] += np.tanh(12 * x) + 0.3 * x
        if np.sign(push) * y[k] > edge:
            edge, push = rng.uniform(0.05, 1.05), -np.sign(push) * rng.uniform(0.6, 1)
        u[k], x = push, 0.5 * x + 0.5 * push
    return y, u


def open_loop(signal):
    def make(rng):
        return lag(u := signal(rng), rng), u

    return make


HEALTHY = {
    "held": open_loop(held),
    "random": open_loop(lambda rng: rng.normal(size=ROWS)),
    "square wave": open_loop(lambda _: K // 17 % 2),
    "sawtooth": open_loop(lambda _: K % 23 / 23),
    "binary sequence": open_loop(lambda _: np.resize(np.repeat(max_len_seq(5)[0], 4), ROWS)),
    "closed loop": lambda rng: loop(held(rng, 50), rng),
    "saturating loop": lambda rng: loop(held(rng, 50), rng, most=1),
    "late controller": lambda rng: loop(held(rng, 50), rng, late=1),
    "unstable plant": lambda rng: loop(held(rng, 50), rng, pole=1.1, gain=5),
}
ALSO_HEALTHY = {
    "curved, between edges": between_edges,
    "sines": open_loop(lambda _: np.sin(K / 7) + np.sin(K / 19)),
    "periodic set-point": lambda rng: loop(K // 60 % 2, rng),
    "two inputs": lambda rng: (lag((u := held(rng)) + (v := held(rng)) / 2, rng), u, v),
    "an input beside a loop": lambda rng: (*loop(held(rng, 50), rng), held(rng)),
}


def doubts(y, *inputs, form="y", **keys):
    names = [f"{form}1", *(f"u{i + 1}" for i in range(len(inputs)))]
    write(",".join(names), np.column_stack([y, *inputs]).round(4))
    limits = {form: [[-99, 99]], "u": [[-99, 99]] * len(inputs), "w" if form == "x" else "e": "estimate"}
    scenario = safetrack.make_scenario(limits=limits, data={"file": "log.csv"} | keys, reference=[0], steps=9)
    return " ".join(log_doubts(design_problem(scenario)))


@pytest.mark.parametrize("kind", HEALTHY | ALSO_HEALTHY)
def test_a_healthy_log_has_no_doubt(kind):
    for seed, form in enumerate("xy"):
        assert doubts(*(HEALTHY | ALSO_HEALTHY)[kind](np.random.default_rng(seed)), form=form) == ""


@pytest.mark.parametrize("name", ["heater", "reactor", "cstr"])
def test_nor_has_a_bundled_scenario(name):
    assert log_doubts(design_problem(safetrack.load_scenario(name))) == []


@pytest.mark.parametrize("kind", HEALTHY)
def test_a_log_in_reverse_order_is_doubted_until_it_is_read_from_the_end(kind):
    for seed, form in enumerate("xy"):
        backwards = [each[::-1] for each in HEALTHY[kind](np.random.default_rng(seed))]
        assert "moves before its input (u1)" in doubts(*backwards, form=form)
        assert doubts(*backwards, form=form, newest_first=True) == ""


def test_a_column_that_numbers_reversed_rows_is_no_proof_of_their_order():
    u, y = clean()
    write("time,heater,temp", zip(range(400), u[::-1], y[::-1], strict=True))
    assert "set data.newest_first = true" in said("new", "s.toml", "--log=log.csv")
    output = said("new", "t.toml", "--log=log.csv", "--set=data.newest_first=true")
    assert "not be trusted" not in output
    assert "splits" not in output


@pytest.mark.parametrize("form", "xy")
@pytest.mark.parametrize("late", [1, 2, 12])
@pytest.mark.parametrize("kind", ["held", "random"])
def test_an_input_that_is_logged_late_is_named_with_its_lag(kind, late, form):
    y, u = HEALTHY[kind](np.random.default_rng(0))
    assert f"Raise data.input_lag by {late}," in doubts(y[late:], u[:-late], form=form)
    assert doubts(y[late:], u[:-late], form=form, input_lag=late) == ""


@pytest.mark.parametrize("fault", ["feedthrough", "late"])
def test_new_moves_up_an_input_that_shows_in_its_own_row(fault):
    u, y = clean(800)
    rows = zip(u, y + 0.3 * u, strict=True) if fault == "feedthrough" else zip(u[:-1], y[1:], strict=True)
    assert "in the same row" in said("new", "s.toml", "--log", write("heater,temp", rows))
    design = safetrack.design("s.toml")
    assert design.trusted
    assert design.facts.noise.max() < 0.3 * np.abs(np.diff(u)).max() / 5  # a fifth of the largest surprise


def test_a_controller_with_a_coarse_sensor_is_not_taken_for_a_plant_that_answers_at_once():
    y = np.round(lfilter([0.1], [1, -0.98], np.random.default_rng(0).normal(size=ROWS)))
    assert "input_lag" not in doubts(y, -2 * y)


LOOPS = {
    "steps": lambda rng: (r := held(rng, 50), *loop(r, rng)),
    "saturating": lambda rng: (r := held(rng, 50), *loop(r, rng, most=1)),
    "late": lambda rng: (r := held(rng, 50), *loop(r, rng, late=1)),
    "from a joystick": lambda rng: (
        r := lfilter([0.01], [1, -1.85, 0.86], rng.normal(size=ROWS)),
        *loop(r, rng),
    ),
    "in other units": lambda rng: (100 * (r := held(rng, 50)) + 7, *loop(r, rng)),
}


@pytest.mark.parametrize("kind", LOOPS)
def test_a_set_point_is_no_input_whatever_its_name(kind):
    r, y, u = LOOPS[kind](np.random.default_rng(0))
    assert re.match(r"u2 looks like the set-point .* u1 follows", doubts(y, u, r))
    assert re.match(r"u1 looks like the set-point .* u2 follows", doubts(y, r, u, form="x"))
    output = said("new", "--log", write("ohje,mittaus,ohjaus", np.column_stack([r, y, u]).round(4)), status=2)
    assert "it looks like the set-point of mittaus" in output
    said(*re.search(r"  safetrack (new .*)", output)[1].split())
    data = tomllib.loads(Path("scenario.toml").read_text())["data"]
    assert (data["outputs"], data["inputs"]) == (["mittaus"], ["ohjaus"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "doubt"), [("reversed", "moves before"), ("repeated", "too few to test a bound")]
)
def test_the_design_itself_is_not_trusted(fault, doubt):
    u, y = (
        (each[::-1] for each in clean(600))
        if fault == "reversed"
        else (np.tile(each, 4) for each in clean(150))
    )
    said("new", "s.toml", "--log", write("heater,temp", zip(u, y, strict=True)))
    try:
        against = " ".join(safetrack.design("s.toml").doubts)
    except safetrack.InputError as refusal:  # it must name the same cause
        against = str(refusal)
    assert doubt in against
