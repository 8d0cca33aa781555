"""`safetrack design`."""

from collections.abc import Sequence
from pathlib import Path

import click

from safetrack.commands.shared import options
from safetrack.commands.shared.terminal import say
from safetrack.preparing.played_plant import true_plant
from safetrack.preparing.wiring import whole_plant
from safetrack_common.errors import InputError
from safetrack_common.files import read_bytes
from safetrack_common.sets.stations import WholeDesign


@click.command()
@options.source
@options.out("design.json", "FILE", "The file for the design.")
@options.seed
@options.settings
@click.option("--force", is_flag=True, help="Designs anew, even if nothing has changed.")
def design(source: str, out: Path, seed: int | None, settings: Sequence[str], force: bool) -> None:
    """Designs the defence from a scenario's data, or reuses it while its inputs are unchanged."""
    scenario = options.scenario_from(source, seed, settings)
    if any(out.resolve() == Path(name).resolve() for name in (source, *scenario.data.files)):
        raise InputError(f"--out {out} would overwrite an input of the design. Choose another name.")
    made = options.any_design_from(scenario, source, None, out, force=force)
    if scenario.plant.x0 is not None:
        # Each refuses a start outside the safe set.
        whole_plant(scenario, made) if isinstance(made, WholeDesign) else true_plant(scenario, made)
    if not out.is_file() or read_bytes(out) != made.to_bytes():
        made.save(out)
    say(f"The design is in {out}")
