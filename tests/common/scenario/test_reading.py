import re
import tracemalloc
from pathlib import Path

import pytest

import safetrack
from safetrack.scenarios.catalogue import BUNDLED, bundled_names
from safetrack_common.scenario.reading import parse_override, to_toml
from support import plants
from support.plants import attack
from support.processes import cli

CSTR = (BUNDLED / "cstr.toml").read_text()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"defence__tua": 3}, "defence.tua is an unknown key. Did you mean defence.tau?"),
        ({"limits": {"x": [[-1, 1]], "u": [[-1, 1]]}}, "limits.w is missing"),
        ({"plant__A": [[1, 0]]}, "plant.A has length 1, but needs 2"),
        ({"plant__B": [[1], [1]]}, "plant.B[0] has length 1, but needs 2"),
        ({"plant__x0": [0, float("nan")]}, "plant.x0[1] is NaN"),
        ({"limits__du": [[-1, 1]]}, "limits.du has length 1, but needs 2"),
        ({"limits__du": [[-1, 1], [0, 1]]}, "limits.du[1] = [0.0, 1.0] must let the input fall and rise"),
        ({"limits__u": [[2, -2], [-1, 1]]}, "limits.u[0] = [2.0, -2.0] leaves no room"),
        ({"defence__mode": "fool"}, "defence.mode cannot be 'fool'. Choose from"),
        ({"steps": "many"}, "steps: expected a whole number, got text"),
        ({"steps": 10**7}, "steps: expected a whole number <= 1000000"),
        ({"limits__x": [[-1, 1]] * 33}, "limits.x has 33 states; safetrack handles 1 to 32"),
        ({"limits__u": [-4, 4]}, "as in limits.u = [[-4, 4]]"),
        ({"attack": attack("drop", "actuation")}, "head each with [[attack]]"),
        ({"version": "1"}, "Write version = 1."),
        ({"data__trajectories": 100_000}, "up to 200,000 samples"),
        ({"attack__0__end": 3}, "attack[0].end = 3 is before attack[0].start = 60"),
        ({"attack__9__end": 3}, "cannot set attack.9.end"),
        ({"attack": [attack("bias", "actuation")]}, "attack[0].value is missing"),
        ({"attack": [attack("drop", "actuation", when="__import__('os')")]}, "attack[0].when"),
        ({"reference__0__start": 5}, "reference[0].start must be 0"),
        ({"version": 2}, "Upgrade"),
        ({"data__trajectories": 1, "data__samples": 3}, "data is not rich enough"),
        ({"defence__equilibria": [[0, 0], [-9, 29]]}, "defence.equilibria[1] = [-9, 29] cannot be held"),
        ({"defence__equilibria": [[50, 0]]}, "defence.equilibria[0] = [50, 0] is outside the safe set"),
        ({"plant__x0": [11, 0]}, "plant.x0 = [11, 0] is outside limits.x"),
        ({"limits__w": [[-3, 3], [-3, 3]]}, "the noise (limits.w) outweighs what it does"),
        ({"limits__w": [[-3, 3], [-3, 3]], "data__trajectories": 100}, "no design exists"),
    ],
)
def test_bad_input_names_the_key_and_the_cause(overrides, message):
    with pytest.raises(safetrack.InputError, match=re.escape(message)):
        plants.run(**overrides)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "nowhere.toml"], "no such scenario file"),
        (["run", "--set", "tau"], "table.key=value"),
        (["run", "batch_reactor", "--set", "plant.x0=[5, 5, 5, -5]"], "is outside the safe set"),
        (["run", "--script", "absent.py"], "absent.py: cannot read it"),
        (["design", "tanks", "--set", "defence.equilibria=[[6, 6, 0, 0]]"], "is not an equilibrium"),
        (["design", "--set", "limits.w=[[-3, 3], [-3, 3]]"], "limits.w"),
    ],
)
def test_the_command_says_it_once_and_writes_nothing(tmp_path, arguments, message):
    output = cli(*arguments, "--out", "out", status=2)
    assert output.count("error:") == 1
    assert message in output
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_scenario_saved_on_windows_is_the_same(tmp_path, encoding):
    (tmp_path / "s.toml").write_text(CSTR.replace("Temperature T", "T (°C)"), encoding, newline="\r\n")
    assert safetrack.load_scenario("s.toml") == plants.scenario(labels__states=["Concentration CA", "T (°C)"])


def test_a_code_page_that_would_garble_a_label_is_refused_or_told(tmp_path, caplog):
    (tmp_path / "s.toml").write_text(CSTR.replace("Temperature T", "Температура"), "cp1251")
    with pytest.raises(safetrack.InputError, match=r"not UTF-8, so labels.states\[1\]"):
        safetrack.load_scenario("s.toml")
    (tmp_path / "s.toml").write_text(CSTR.replace("Temperature T", "Température"), "cp1252")
    assert safetrack.load_scenario("s.toml").state_names[1] == "Température"
    assert "read as Western European" in caplog.text


def test_a_written_scenario_reads_back_whole(tmp_path):
    for name in ("gauntlet", "half_spaces"):
        (tmp_path / "s.toml").write_bytes(to_toml(plants.scenario(name)))
        assert safetrack.load_scenario("s.toml") == plants.scenario(name)


def test_a_base_gives_the_keys_that_are_left_out(tmp_path):
    (tmp_path / "mine.toml").write_text('base = "siege"\n[defence]\ntau = 1\n')
    assert safetrack.load_scenario("mine.toml") == plants.scenario("siege", defence__tau=1, name="mine")
    (tmp_path / "mine.toml").write_text('base = "../siege"')
    with pytest.raises(safetrack.InputError, match="must name a bundled scenario"):
        safetrack.load_scenario("mine.toml")


@pytest.mark.parametrize(
    ("text", "value"),
    [("a=1", 1), ("a=none", "none"), ('a="1"', "1"), ("a=[1, 2]", [1, 2]), ("a=true", True)],
)
def test_an_override_is_toml_or_else_text(text, value):
    assert parse_override(text) == ("a", value)


@pytest.mark.parametrize("source", ["cstr", "sub/own.toml", "loaded"])
def test_a_path_in_an_override_counts_from_the_working_directory(source):
    Path("sub").mkdir()
    Path("sub/own.toml").write_text(CSTR)
    overrides = {
        "attack": [{"kind": "script", "file": "setup.py"}],  # the package has one of that name too
        "defence.tracker": "t.py:T",
        "data.file": ["logs/a.csv"],
    }
    scenario = safetrack.load_scenario(plants.scenario() if source == "loaded" else source, overrides)
    found = [scenario.attack[0].file, scenario.defence.tracker, *scenario.data.files]
    assert found == [str(Path(name).absolute()) for name in ("setup.py", "t.py:T", "logs/a.csv")]


def test_an_override_still_finds_a_file_beside_the_scenario_and_says_if_there_are_two(caplog):
    Path("sub").mkdir()
    Path("sub/own.toml").write_text(CSTR + '[[attack]]\nkind = "script"\nfile = "own.py"')
    for name in ("sub/t.py", "own.py"):
        Path(name).touch()
    for twice in (False, True):
        scenario = safetrack.load_scenario("sub/own.toml", {"defence.tracker": "t.py:T"})
        assert scenario.defence.tracker == str(Path("sub/t.py:T").absolute())
        assert scenario.attack[-1].file == str(Path("sub/own.py").absolute())
        assert ("both beside the scenario" in caplog.text) == twice
        Path("t.py").touch()


@pytest.mark.parametrize("base", bundled_names())
def test_every_bundled_scenario_serves_as_a_base(base):
    Path("mine.toml").write_text(f'base = "{base}"\nname = "{base}"')
    assert safetrack.load_scenario("mine.toml") == safetrack.load_scenario(base, {"name": base})


def test_a_file_of_ones_own_is_beside_ones_own_scenario_even_with_the_name_of_the_bases():
    Path("mine.toml").write_text('base = "heater"\ndata.file = "heater.csv"')
    scenario = safetrack.load_scenario("mine.toml")
    assert scenario.data.files == [str(Path("heater.csv").absolute())]
    assert scenario.plant.plugin == f"{BUNDLED / 'nonlinear.py'}:Heater"


DEEP = {
    "key": "a." * 40_000 + "a = 1",
    "quoted key": '\'a.\' . "b\\"".' * 20_000 + "a = 1",
    "after a long text": 'name = """a "" \\""" # """\n' + "a." * 40_000 + "a = 1",
    "table": "[" + "a." * 1000 + "a]",
    "table and key": "[" + "a." * 90 + "a]\n" + "a." * 90 + "a = 1",
    "inline table": "a = " + "{a = " * 1000 + "1" + "}" * 1000,
    "list": "a = " + "[" * 200 + "]" * 200,
}


@pytest.mark.parametrize("kind", DEEP)
def test_a_file_that_is_nested_too_deep_is_refused_in_little_memory(kind):
    Path("deep.toml").write_text(DEEP[kind])
    tracemalloc.start()
    try:
        with pytest.raises(safetrack.InputError, match=r"deep\.toml: .* nested more than 100 deep"):
            safetrack.load_scenario("deep.toml")
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_overrides_and_python_values_have_the_same_limit():
    endless = {}
    endless["again"] = endless
    for attempt in (
        lambda: safetrack.load_scenario("cstr", {"a." * 1000 + "a": 1}),
        lambda: safetrack.load_scenario("cstr", {"plant.options": endless}),
        lambda: safetrack.make_scenario(plant=endless),
        lambda: parse_override("plant.options={" + "a." * 40_000 + "a = 1}"),
    ):
        with pytest.raises(safetrack.InputError, match="nested more than 100 deep"):
            attempt()


def test_dots_in_texts_and_comments_are_no_keys():
    dots = "a." * 200
    Path("dots.toml").write_text(f'base = "cstr"  # {dots}\nname = """\n"{dots}\n{dots}"""')
    assert safetrack.load_scenario("dots.toml").name == f'"{dots}\n{dots}'


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("steps =\u00a05", "no-break space"),
        ("name = \u201cx\u201d", "quotation mark"),
        ("```toml", "lines of ```"),
    ],
)
def test_what_came_with_a_copied_text_is_named(text, hint):
    Path("copied.toml").write_text(text, "utf-8")
    with pytest.raises(safetrack.InputError, match=hint):
        safetrack.load_scenario("copied.toml")
