from io import BytesIO
from pathlib import Path

from attacker_proxy.live_commands import LiveCommands
from attacker_proxy.relay import Relay
from safetrack.preparing.settings import split_scenario
from safetrack_common.node.commands import read_added
from safetrack_common.node.settings import COMMANDS
from support import plants


def test_the_proxy_takes_only_whole_valid_built_in_commands():
    settings = split_scenario(plants.scenario(attack=[]), plants.design(), watched=True).proxy
    commands = LiveCommands(Relay(settings, BytesIO()), Path("proxy"), settings)
    Path("evil.py").write_text("open('ran', 'w')")
    Path(COMMANDS).parent.mkdir()
    Path(COMMANDS).write_text(
        '{"do": "start", "attack": {"kind": "script", "file": "evil.py"}}\n'
        '{"do": "start", "attack": {"kind": "drop", "channel": "actuation", "file": "evil.py"}}\n'
        '{"do": "stop", "index": 3}\nnonsense\n'
        '{"do": "start", "attack": {"kind": "drop", "channel": "actuation"}}\n{"do": "stop", '
    )
    commands.obey(7)
    with Path(COMMANDS).open("a") as file:
        file.write('"index": 0}\n')
    commands.obey(20)
    assert [(each.kind, each.start, each.end) for each in read_added(Path("proxy"))] == [("drop", 7, 19)]
    assert not Path("ran").exists()
