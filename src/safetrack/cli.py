"""The `safetrack` command: its subcommands, and how a failure becomes a message and an exit status."""

import logging
import os
import signal
import sys

import typer

from common.errors import InputError, SafetrackError


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny, and threads only cost time
    from common.node import INTERRUPTED
    from safetrack.commands import campaigning, deploying, designing, running
    from safetrack.commands.terminal import complain

    app = typer.Typer(
        help="Safe, data-driven control over a hostile network.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for command in (
        running.run, running.report,
        designing.new, designing.design, designing.verify,
        campaigning.campaign, campaigning.search, campaigning.paper, campaigning.tau,
        deploying.keygen, deploying.prepare, deploying.monitor, deploying.collect,
    ):  # fmt: skip
        app.command()(command)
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
