"""`safetrack probe`: a look at a device, which moves nothing."""

import sys
from collections.abc import Sequence

import click
import numpy as np

from plant_node.plants.driver import Probing
from safetrack.commands.shared import options
from safetrack.commands.shared.terminal import note, say, table
from safetrack.identification.problem import make_limits
from safetrack_common.errors import InputError
from safetrack_common.scenario.drivers import DRIVERS


@click.command()
@click.argument("source", metavar="SCENARIO")
@options.settings
def probe(source: str, settings: Sequence[str]) -> None:
    """Shows what a device's registers hold and how long a step takes, or tries an FMU. It moves nothing."""
    scenario = options.scenario_from(source, None, settings)
    plant, limits = scenario.plant, scenario.limits
    probes = {key: driver.probe for key, driver in DRIVERS.items() if driver.probe}
    if plant.device is None or plant.device.key not in probes:
        raise InputError(f"{source} has neither {' nor '.join(probes)}, so there is nothing to probe.")
    measured = make_limits(limits.measured_key, limits.measured)
    probing = Probing(
        measured=measured,
        inputs=make_limits("limits.u", limits.u),
        measured_key=limits.measured_key,
        measured_names=scenario.state_names,
        input_names=scenario.input_names,
        period=scenario.network.period,
        start=np.array(plant.x0 or measured.centre, float),
        rest=plant.rest,
        say=say,
        note=note,
        table=table,
    )
    doubts = probes[plant.device.key](plant.device, probing)
    for doubt in doubts:
        note(doubt)
    sys.exit(int(bool(doubts)))
