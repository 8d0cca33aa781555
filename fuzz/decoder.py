"""Coverage-guided fuzzing of all that a node does with bytes from its socket.

pip install -e ".[fuzz]" && python fuzz/decoder.py -max_total_time=120
"""

import logging
import sys
from io import BytesIO

import atheris

with atheris.instrument_imports(
    include=["safetrack_common", "plant_node", "controller_node", "attacker_proxy"]
):
    from attacker_proxy.relay import Relay
    from controller_node.node import ControllerNode
    from plant_node.node import PlantNode
    from safetrack_common.network import wire

import safetrack
from safetrack.preparing.settings import split_scenario
from safetrack.running.in_process import shake_hands

logging.disable()
SCENARIO = safetrack.load_scenario(
    "cstr", {"attack": [{"kind": "covert", "value": [1, 1], "A": [[1, 0], [0, 1]], "B": [[1, 0], [0, 1]]}]}
)
DESIGN = safetrack.design(SCENARIO)
SETTINGS = split_scenario(SCENARIO, DESIGN)


def splice(genuine: bytes, data: atheris.FuzzedDataProvider) -> bytes:
    """Random bytes alone would never get past the decoder, so they replace a part of a real message."""
    start, length = data.ConsumeIntInRange(0, len(genuine)), data.ConsumeIntInRange(0, 24)
    return (
        genuine[:start] + data.ConsumeBytes(length) + genuine[start + length + data.ConsumeIntInRange(0, 1) :]
    )


def three_steps(raw: bytes) -> None:
    wire.decode_frame(raw)
    data, relay = atheris.FuzzedDataProvider(raw), Relay(SETTINGS.proxy, BytesIO())
    plant = PlantNode(SETTINGS.plant, DESIGN, None, BytesIO())
    controller = ControllerNode(SETTINGS.controller, DESIGN, None, BytesIO())
    for session in (plant.session, controller.session):
        session.greet(raw)
        session.greet(splice(controller.session.greeting(), data))
    shake_hands(plant, controller)
    for step in range(3):
        report = plant.report()
        truth = wire.decode_payload(report)
        assert DESIGN.states.contains(truth.values)
        assert DESIGN.inputs.contains(truth.applied)
        answer = controller.answer(step, relay.forward("measurement", step, [raw, splice(report, data)]))
        for payload in relay.forward("actuation", step, [raw, splice(answer, data)]):
            plant.receive(payload)
        plant.advance()


if __name__ == "__main__":
    atheris.Setup(sys.argv, three_steps)
    atheris.Fuzz()
