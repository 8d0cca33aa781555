"""The Compose file for a prepared folder with stations. Each container mounts only what its node may know."""

import json
import os
import sys
from pathlib import Path
from typing import Any

from safetrack.running.records import NODES
from safetrack.scenarios.setup import SETUP
from safetrack_common.files import make_folder, write_bytes
from safetrack_common.node.process import endpoints_from
from safetrack_common.node.settings import PHYSICS, STATIONS

COMPOSE, RESULTS = "docker-compose.yml", "results"
_CHECKOUT = Path(__file__).parents[2]
_PORT = "${SAFETRACK_PORT:-8050}"


def write_compose_file(workspace: Path, names: list[str]) -> None:
    """Writes the file as JSON, which is YAML too."""

    def each(*parts: str) -> list[str]:
        return [f"{STATIONS}/{name}/{part}" for name in names for part in parts]

    hubs = ["proxy", "controller", PHYSICS]
    records = [SETUP, *hubs, *each(*NODES)]
    listen = ["--plant-side=tcp://0.0.0.0:5601", "--controller-side=tcp://0.0.0.0:5602"]
    services = {
        PHYSICS: _service(
            ["python", "-m", "plant_node", "/nodes/physics", "--physics=tcp://0.0.0.0:5600"],
            [PHYSICS],
            [PHYSICS],
        ),
        "proxy": _service(
            ["python", "-m", "attacker_proxy", "/nodes/proxy", *listen],
            ["plant-side", "controller-side"],
            ["proxy", *each("proxy")],
            each("commands"),
        )
        | {"sysctls": {"net.ipv4.ip_forward": "0"}},
        "controller": _service(
            ["python", "-m", "controller_node", "/nodes/controller", "--proxy=tcp://proxy:5602"],
            ["controller-side"],
            ["controller", *each("controller")],
            ["operator", *each("secret")],
        ),
        "monitor": _service(
            ["safetrack", "monitor", "/nodes", "--host=0.0.0.0", f"--port={_PORT}"],
            ["page"],
            ["operator", *each("commands")],
            records,
        )
        | {"ports": [f"127.0.0.1:{_PORT}:{_PORT}"]},
        "collect": _service(
            ["safetrack", "collect", "/nodes", "--wait", "--report", f"--out=/nodes/{RESULTS}"],
            [],
            [RESULTS],
            records,
        ),
    }
    for name, proxy in zip(names, endpoints_from("tcp://proxy:5601", len(names)), strict=True):
        folder = f"{STATIONS}/{name}"
        command = [
            "python",
            "-m",
            "plant_node",
            f"/nodes/{folder}/plant",
            f"--proxy={proxy}",
            "--physics=tcp://physics:5600",
        ]
        services[f"station-{name.lower()}"] = _service(
            command, [PHYSICS, "plant-side"], [f"{folder}/plant"], [f"{folder}/secret"]
        )
    if (_CHECKOUT / "Dockerfile").is_file():
        services[PHYSICS]["build"] = _CHECKOUT.as_posix().replace("$", "$$")
        for name in services.keys() - {PHYSICS}:
            services[name]["depends_on"] = [PHYSICS]  # for its image
    for folder in (RESULTS, *each("secret")):  # Docker would make a missing one root's
        make_folder(workspace / folder)
    networks = {
        name: {"internal": name != "page"} for name in (PHYSICS, "plant-side", "controller-side", "page")
    }
    write_bytes(
        workspace / COMPOSE,
        json.dumps({"services": services, "networks": networks}, indent=2).encode() + b"\n",
    )


def _service(
    command: list[str], networks: list[str], writes: list[str], reads: list[str] | None = None
) -> dict[str, Any]:
    """One Compose service. It runs as whoever prepared the folders, and so owns them."""
    owner = "10001:10001"
    if sys.platform != "win32":
        owner = f"{os.getuid()}:{os.getgid()}"
    mounts = [f"./{each}:/nodes/{each}" for each in writes] + [
        f"./{each}:/nodes/{each}:ro" for each in reads or ()
    ]
    return {
        "image": "safetrack:local",
        "pull_policy": "never",
        "user": f"${{SAFETRACK_USER:-{owner}}}",
        "read_only": True,
        "tmpfs": ["/tmp"],
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
        "command": command,
        "volumes": mounts,
    } | ({"networks": networks} if networks else {"network_mode": "none"})
