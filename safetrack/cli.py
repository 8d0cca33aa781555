"""The `safetrack` command: its subcommands, and how a failure becomes a message and an exit status."""

try:
    import gc
    import logging
    import os
    import signal
    import sys
    from importlib import import_module
    from typing import Any

    import click

    from safetrack.commands.shared.terminal import complain
    from safetrack_common.errors import (
        INTERNAL_ERROR,
        INTERRUPTED,
        InputError,
        SafetrackError,
        internal_error,
    )
    from safetrack_common.node.signal_guard import stop_as_at_ctrl_c
except KeyboardInterrupt:
    raise SystemExit(130) from None

# Each is the function of that name in the file of that name in commands/.
_NAMES = (
    "run", "setpoint", "report", "new", "record", "probe", "watch", "design", "verify", "validate", "campaign",
    "search", "paper", "tau", "detectors", "export", "dissector", "keygen", "prepare", "monitor", "collect",
)  # fmt: skip


class _Commands(click.Group):
    """Imports only the command that was asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_NAMES)

    def invoke(self, ctx: click.Context) -> Any:
        """Click would take a broken pipe for status 1, a file that ends early for Ctrl-C, and print after Ctrl-C."""
        try:
            return super().invoke(ctx)
        except OSError as error:
            raise InputError(
                f"{error.filename or 'the system refused'}: {error.strerror or error}."
            ) from None
        except EOFError as error:
            raise RuntimeError(f"unexpected end of data: {error}") from error
        except KeyboardInterrupt:
            raise click.Abort from None

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _NAMES:
            return None
        gc.disable()  # imports make no garbage, so looking for it only slows the start
        command: click.Command = getattr(import_module(f"safetrack.commands.{cmd_name}"), cmd_name)
        gc.freeze()
        gc.enable()
        return command


@click.group(
    cls=_Commands,
    context_settings={"show_default": True, "help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(package_name="safetrack")
def _safetrack() -> None:
    """Safe, data-driven control over a hostile network."""


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny, and threads only cost time
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    stop_as_at_ctrl_c()
    try:
        _import_the_command()
        _safetrack(prog_name="safetrack", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        sys.exit(InputError.exit_status)
    except SafetrackError as error:
        complain(str(error))
        sys.exit(error.exit_status)
    except (KeyboardInterrupt, Exception) as error:
        if _comes_from_ctrl_c(error):
            sys.exit(INTERRUPTED)
        complain(internal_error(error))
        sys.exit(INTERNAL_ERROR)


def _import_the_command() -> None:
    """Ctrl-C ends this at once: nothing needs tidying yet, and numpy would report it as a broken installation."""
    stops = (signal.SIGINT, signal.SIGTERM)
    stops_in_use = [each for each in stops if signal.getsignal(each) is signal.default_int_handler]
    for each in stops_in_use:
        signal.signal(each, lambda *_: os._exit(INTERRUPTED))
    for name in sys.argv[1:2]:
        _safetrack.get_command(click.Context(_safetrack), name)
    for each in stops_in_use:
        signal.signal(each, signal.default_int_handler)


def _comes_from_ctrl_c(error: BaseException | None) -> bool:
    """A library that is interrupted while it is imported raises an error of its own."""
    while error is not None and not isinstance(error, KeyboardInterrupt | click.Abort):
        error = error.__context__
    return error is not None
