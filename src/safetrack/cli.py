"""The `safetrack` command: its subcommands, and how a failure becomes a message and an exit status."""

import gc
import logging
import os
import signal
import sys
from importlib import import_module

import typer

from common.errors import InputError, SafetrackError

_COMMANDS = {
    **dict.fromkeys(("run", "report"), "running"),
    **dict.fromkeys(("new", "design", "verify"), "designing"),
    **dict.fromkeys(("campaign", "search", "paper", "tau"), "campaigning"),
    **dict.fromkeys(("keygen", "prepare", "monitor", "collect"), "deploying"),
}


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny, and threads only cost time
    gc.disable()  # imports make no garbage, so looking for it only slows the start
    from common.node import INTERRUPTED
    from safetrack.commands.terminal import complain

    app = typer.Typer(
        help="Safe, data-driven control over a hostile network.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)  # so that a lone command is still called by its name
    for name in [
        word for word in sys.argv[1:2] if word in _COMMANDS
    ] or _COMMANDS:  # each takes time to set up
        app.command()(getattr(import_module(f"safetrack.commands.{_COMMANDS[name]}"), name))
    gc.freeze()
    gc.enable()
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="safetrack")
    except SafetrackError as error:
        complain(str(error))
        sys.exit(error.exit_status)
    except OSError as error:
        complain(f"{error.filename or 'the system refused'}: {error.strerror or error}.")
        sys.exit(InputError.exit_status)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
