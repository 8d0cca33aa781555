"""Status 1 means a violated limit or a failed check, and nothing else. Ctrl-C never gives a traceback."""

import signal
import sys

import pytest

from safetrack import cli
from safetrack.commands.shared import options
from support.processes import script

INTERRUPT_AT_IMPORT = """
import signal, sys

def interrupt(event, arguments):
    if event == "import" and arguments[0] == {module!r}:
        signal.raise_signal(signal.SIGINT)

sys.addaudithook(interrupt)
sys.argv[1:] = ["run"]
from safetrack.cli import main
main()
"""


@pytest.mark.parametrize("module", ["click", "numpy", "datetime"])
def test_ctrl_c_during_the_imports_is_quiet(processes, module):
    script("program.py", INTERRUPT_AT_IMPORT.format(module=module))
    program = processes.module("program")
    assert (program.finish(), program.output) == (130, "")


def interrupted_import():
    error = ImportError("initialization failed")
    error.__context__ = KeyboardInterrupt()
    return error


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (ZeroDivisionError("division by zero"), 4, "safetrack itself failed, in test_cli.py"),
        (MemoryError(), 4, "MemoryError"),
        (EOFError(), 4, "safetrack itself failed"),
        (BrokenPipeError(32, "Broken pipe"), 2, "Broken pipe"),
        (interrupted_import(), 130, ""),
    ],
)
def test_an_unforeseen_error_has_a_status_of_its_own(monkeypatch, capsys, error, status, words):
    def fail(*_):
        raise error

    monkeypatch.setattr(options, "scenario_from", fail)
    monkeypatch.setattr(sys, "argv", ["safetrack", "run"])
    monkeypatch.setattr(signal, "signal", lambda *_: None)  # the process is pytest's
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    with pytest.raises(SystemExit) as ended:
        cli.main()
    assert ended.value.code == status
    printed = capsys.readouterr().err
    assert words in printed
    assert "Traceback" not in printed
