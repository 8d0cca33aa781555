"""Each node's settings, with what the controller and the attacker are told beyond the scenario's own keys."""

from dataclasses import asdict

from msgspec.structs import replace

from attacker_proxy.attacks.detector_aware import is_detector_aware
from attacker_proxy.attacks.zero_dynamics import HiddenSignal
from safetrack.preparing.played_plant import true_plant
from safetrack.running.settings import RunSettings, node_settings
from safetrack.running.simulation.true_plant import in_discrete_time
from safetrack.scenarios.notices import is_stepped_already
from safetrack_common.errors import InputError
from safetrack_common.node.detectors import DetectorContext
from safetrack_common.node.scorer import Scorer
from safetrack_common.node.settings import KnownDetector, Membership, Training
from safetrack_common.scenario.schema import Attack, Scenario
from safetrack_common.scenario.stations import StationScenario
from safetrack_common.scenario.tables.defence import DefenceTable
from safetrack_common.scenario.tables.plant import PlantTable
from safetrack_common.sets.design import Design


def split_scenario(
    scenario: Scenario, design: Design, watched: bool = False, at_home: Scenario | None = None
) -> RunSettings:
    """Where the scenario's paths are for other hosts, `at_home` is the same with those of this one."""
    if isinstance(scenario, StationScenario):
        plain = _of_a_station(scenario, design, watched)
    else:
        plain = node_settings(scenario, design, true_plant(scenario, design), watched)
    proxy, controller = plain.proxy, plain.controller
    attacks = [_in_discrete_time(each, scenario.plant) for each in proxy.attacks]
    for index, attack in enumerate(attacks):
        if attack.kind == "zero-dynamics" and not HiddenSignal.of(attack, proxy.estimator, scenario.n):
            raise InputError(
                f"attack[{index}]: no input that starts along value = {attack.value} is hidden from the outputs. "
                f"{'Its model' if attack.A else 'The model of the design'} has no zeros, or none in that direction."
            )
    defence, training, known = controller.defence, None, None
    if defence.threshold is not None:
        training = _training(at_home or scenario, design)
        if proxy.watched or any(map(is_detector_aware, attacks)):
            known = _known_detector(defence, design, training)
    return RunSettings(
        plain.plant, replace(proxy, attacks=attacks, detector=known), replace(controller, training=training)
    )


def _of_a_station(scenario: StationScenario, design: Design, watched: bool) -> RunSettings:
    """Of the plant, a station is told only its own rest input and the range of its sensors."""
    plant, name = scenario.plant, scenario.place.name
    plain = node_settings(
        scenario, design, PlantTable(rest=plant.rest, sensor_range=plant.sensor_range), watched
    )
    index = [each.name for each in scenario.whole.station or ()].index(name)
    membership = Membership(name=name, index=index, may_fail=not plant.is_simulated)
    return RunSettings(
        replace(plain.plant, station=membership, curved=False),
        replace(plain.proxy, station=name),
        plain.controller,
    )


def _in_discrete_time(attack: Attack, plant: PlantTable) -> Attack:
    """With `plant.dt`, an attack's model is in continuous time, like the plant's."""
    if plant.dt is None or attack.A is None or is_stepped_already(attack, plant):
        return attack
    stepped = in_discrete_time(PlantTable(A=attack.A, B=attack.B, c=attack.c, dt=plant.dt))
    return replace(attack, A=stepped.A, B=stepped.B, c=attack.c and stepped.c)


def _training(scenario: Scenario, design: Design) -> Training | None:
    try:
        learns = Scorer(DetectorContext._of(design), scenario.defence).learns
    except InputError:  # the controller will say so, unless it has what this host lacks
        return None
    from safetrack.preparing.detectors.attack_free import training_for  # slow to import

    return training_for(scenario, design) if learns else None


def _known_detector(defence: DefenceTable, design: Design, training: Training | None) -> KnownDetector:
    sensors, context = design.sensors, asdict(DetectorContext._of(design))
    pull = None if sensors is None else design.states.radius[:, None] * sensors.rest[:, :-1] / sensors.radius
    return KnownDetector(
        defence=DefenceTable(
            detector=defence.detector, detector_options=defence.detector_options, threshold=defence.threshold
        ),
        context={name: each.tolist() for name, each in context.items()},
        training=training,
        pull=None if pull is None else pull.tolist(),
    )
