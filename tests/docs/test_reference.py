"""The manual names everything public, and the examples of the code run."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import msgspec
import pytest
import reference

import attacker_proxy
import controller_node
import plant_node
import safetrack
from attacker_proxy.attacks.schedule import KINDS
from safetrack.scenarios.catalogue import bundled_names
from safetrack_common.scenario import schema
from safetrack_common.scenario.drivers import DRIVERS
from support import plants
from support.manual import page
from support.processes import PROJECT, rows_of, said, summary_in

PUBLIC = [thing for names in reference.PUBLIC.values() for thing in names]
WITH_EXAMPLES = [
    ".".join(path.relative_to(root).with_suffix("").parts)
    for root, packages in (
        (PROJECT, "safetrack plant_node controller_node attacker_proxy"),
        (PROJECT / "common", "."),
    )
    for package in packages.split()
    for path in sorted((root / package).rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


def missing(words, text):
    return [word for word in words if not re.search(rf"`{re.escape(word)}(`|\(| |1…)", text)]


def keys_in(kind, prefix=""):
    """The full name of each key in a table, or in an optional table or a list of them."""
    if isinstance(kind, msgspec.inspect.UnionType):
        return {key for each in kind.types for key in keys_in(each, prefix)}
    if isinstance(kind, msgspec.inspect.ListType):
        return keys_in(kind.item_type, prefix)
    if not isinstance(kind, msgspec.inspect.StructType):
        return set()
    return {prefix + field.encode_name for field in kind.fields}


def scenario_keys():
    """Those of the top level, of each of its tables, and of each protocol's."""
    for field in msgspec.inspect.type_info(schema.Scenario).fields:
        yield from keys_in(field.type, f"{field.name}.") or [field.name]
    for name, driver in DRIVERS.items():
        taken_from_elsewhere = {f"{name}.limits", f"{name}.period"}  # a scenario may not give these
        yield from keys_in(msgspec.inspect.type_info(driver.table), f"{name}.") - taken_from_elsewhere


def block(name, language):
    return re.search(rf"```{language}\n(.*?)```", page(name), re.S)[1]


def test_the_generated_pages_are_up_to_date():
    for path, text in reference.pages().items():
        assert path.read_text("utf-8") == text, "run: python docs/tools/reference.py"


def test_every_key_attack_and_function_is_described():
    headings = re.findall(r"^### `([\w.]+)`$", page("scenario") + page("devices") + page("fmus"), re.M)
    assert [key for key in scenario_keys() if key not in headings] == []
    assert missing([*KINDS, *schema.Attack.__struct_fields__], page("attacks")) == []
    exported = [
        name
        for package in (safetrack, attacker_proxy, plant_node, controller_node)
        for name in package.__all__
    ]
    assert set(exported) <= {thing.__name__ for thing in PUBLIC}


def test_every_command_column_and_figure_is_described():
    commands = re.findall(r"^  (\w+)  ", said("--help").partition("Commands:")[2], re.M)
    plants.run(steps=5).save("out")
    columns = {name.rstrip("12") for name in rows_of("out/trace.csv")[0]}
    assert len(commands) > 10
    assert missing([f"safetrack {name}" for name in commands], page("commands")) == []
    assert missing([*columns, *summary_in("out")], page("files")) == []


def test_the_gallery_has_each_bundled_scenario():
    shown = re.findall(r"gallery/(\w+)\.png\)\n\n.*\n\n```sh\nsafetrack run \1\n", page("gallery"))
    assert sorted(shown) == bundled_names()


@pytest.mark.parametrize("thing", PUBLIC, ids=lambda thing: thing.__name__)
def test_each_public_name_has_its_arguments_and_an_example(thing):
    text = inspect.getdoc(thing)
    assert ">>> " in text
    assert thing.__module__ in WITH_EXAMPLES
    if inspect.isfunction(thing):
        described = re.findall(r"^    \**(\w+): ", text, re.M)
        assert described == list(inspect.signature(thing).parameters)


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_in_the_code_run(name, safetrack_nodes):
    module = importlib.import_module(name)
    public = {each: getattr(safetrack, each) for each in safetrack.__all__}
    given = public | vars(module) | {"safetrack": safetrack, "safetrack_nodes": safetrack_nodes}
    examples = [each for each in doctest.DocTestFinder().find(module, globs=given) if each.examples]
    assert examples
    assert [doctest.DocTestRunner().run(each).failed for each in examples] == [0] * len(examples)


def test_the_manuals_test_runs(safetrack_nodes):
    exec(block("plugins", "python"), defined := {})
    defined["test_the_plant_outlives_its_controller"](safetrack_nodes)


def test_the_manuals_detector_runs():
    exec(re.search(r"`smoothed.py`:\n\n```python\n(.*?)```", page("write-an-attack"), re.S)[1], defined := {})
    run = plants.run("siege", steps=150, defence__detector=defined["Smoothed"], defence__threshold=3)
    assert run.summary["attacks"][0]["detection_delay"] < 5


def test_the_manuals_scenario_and_script_run():
    Path("s.toml").write_text(block("scenario", "toml"))
    Path("s.py").write_text(block("attacks", "python"))
    said("run", "s.toml", "--script=s.py", "--out=out")
    assert all(attack["messages"] for attack in summary_in("out")["attacks"])


def test_the_manuals_agent_runs(capsys):
    exec(block("agents", "python"))
    assert capsys.readouterr().out == "True\n"
