"""`safetrack dissector`."""

from importlib.resources import files

import click


@click.command()
def dissector() -> None:
    """Prints Wireshark's Lua dissector for the file that `run --capture` writes."""
    click.echo(files("attacker_proxy").joinpath("dissector.lua").read_text("utf-8"), nl=False)
