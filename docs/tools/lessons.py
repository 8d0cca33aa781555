"""Follows a page of the manual as a reader would: saves its files, and types its commands."""

import os
import re
import subprocess
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import tomli_w

import safetrack

_BLOCK = re.compile(
    r"(?:(?P<how>as|end of) `(?P<file>[\w.]+)`:\n\n)?^ *```(?P<language>\w*)\n(?P<text>.*?)```", re.S | re.M
)
SCENARIO = Path("plant.toml")  # what the how-to pages call the reader's own scenario


def in_a_shell(command: str) -> str:
    """Types the command, checks its exit status, and returns what it printed."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    ended = subprocess.run(
        ["bash", "-c", command],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {"PATH": path},
    )
    assert ended.returncode == int("ends with status 1" in command), f"{command}\n{ended.stdout}"
    assert "Traceback" not in ended.stdout, ended.stdout
    return ended.stdout


def follow(page: Path, adapted: Callable[[str], str] = str, typed: Callable[[str], str] = in_a_shell) -> int:
    """Follows a page in the working directory, and returns the number of blocks and commands that it ran.

    Fails unless each command ends, and prints, as the page says. `adapted` may change a command, or leave it out by
    returning "". A block after "as `name`:" is saved as that file, and one after "end of `name`:" is appended to
    it. Other Python is run, and other TOML sets keys of `SCENARIO`, which must then be valid.
    """
    printed, count = "", 0
    for block in _BLOCK.finditer(page.read_text("utf-8")):
        language, text = block["language"], block["text"]
        if block["file"]:
            with open(block["file"], "w" if block["how"] == "as" else "a", encoding="utf-8") as file:
                file.write(text)
        elif language == "sh":
            lines = text.replace("\\\n", "").splitlines()
            outputs = [typed(command) for line in lines if (command := adapted(line))]
            printed, count = "".join(outputs), count + len(outputs)
        elif language == "python":
            Path("block.py").write_text(text, "utf-8")
            printed, count = typed("python block.py"), count + 1
        elif language == "toml":
            keys = _merged(tomllib.loads(SCENARIO.read_text("utf-8")), tomllib.loads(text))
            SCENARIO.write_text(tomli_w.dumps(keys), "utf-8")
            safetrack.load_scenario(SCENARIO)
            count += 1
        elif language == "text":
            for line in filter(str.strip, text.splitlines()):
                assert re.search(_pattern(line), printed), f"{page.name} shows\n{line}\nbut got\n{printed}"
        else:
            raise AssertionError(f"{page.name} has a block that is neither saved nor run:\n{text}")
    return count


def _merged(old: Any, new: Any) -> Any:
    if isinstance(old, dict) and isinstance(new, dict):
        return old | {key: _merged(old.get(key), value) for key, value in new.items()}
    return new


def _pattern(line: str) -> str:
    """Another machine's round-off may change a fraction, or the step at which a phase begins. No count may change."""
    words = [re.escape(word) for word in line.removesuffix("...").split()]
    loose = r"\d[\d,]*(?:\\\.\d+)?" if line.startswith(("Step ", "It can hold")) else r"\d+\\\.\d+"
    return r"\s+".join(re.sub(loose, lambda _: r"[\d,.]+", word) for word in words)
