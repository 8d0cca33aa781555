"""Every command and code block of the lessons and the README runs, and prints what the page shows."""

import shlex
import sys
from pathlib import Path

import pytest
from lessons import follow

from support import containers
from support.processes import PROJECT


@pytest.fixture
def in_a_clone(monkeypatch):
    """Of a checkout that is installed already: `make` is told to leave the environment of this test as it is."""
    for name in ("Makefile", "examples", "docs", "docker-compose.yml"):
        Path(name).symlink_to(PROJECT / name)
    Path(".venv").symlink_to(sys.prefix)
    monkeypatch.setenv("PYTEST_XDIST_AUTO_NUM_WORKERS", "0")
    Path("tests").mkdir()
    Path("tests/test_it.py").write_text(
        "def test_it():\n    import safetrack\n\n    assert safetrack.run().safe\n"
    )


def adapted(command):
    if command.startswith("make"):
        return command.replace("make", f"make {INSTALLED}", 1)
    if command.startswith("docker compose"):  # test_compose.py runs the services
        compose = containers.compose_command()
        return f"{shlex.join(compose)} config --quiet" if compose else ""
    if command.startswith(". .venv") and not Path(".venv/bin/activate").exists():
        return ""
    return command.replace("--live", "--live --set network.period=0.001")  # it would take a minute


INSTALLED = " ".join(f"--old-file=.venv/.installed{extra}" for extra in ("", "-dev"))


@pytest.mark.usefixtures("in_a_clone")
def test_the_readme():
    assert follow(PROJECT / "README.md", adapted) >= 2
    assert Path("runs/latest/report.html").exists()


@pytest.mark.usefixtures("in_a_clone")
def test_the_first_lesson():
    assert follow(PROJECT / "docs/start/watch-an-attack.md", adapted) >= 5
    assert Path("runs/comparison.html").exists()


@pytest.mark.parametrize("lesson", ["write-an-attack", "defend-your-plant"])
def test_the_other_lessons_in_an_empty_folder(lesson):
    assert follow(PROJECT / f"docs/start/{lesson}.md") >= 4


@pytest.mark.parametrize(
    "text",
    [
        "```sh\nfalse\n```",
        "```sh\necho 13 steps\n```\n```text\n12 steps\n```",
        "```python\n1 / 0\n```",
        "```\nin no language\n```",
    ],
)
def test_a_page_that_is_wrong_fails(text):
    Path("page.md").write_text(text)
    with pytest.raises(AssertionError):
        follow(Path("page.md"))
