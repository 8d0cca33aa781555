"""All the nodes of a run: a plant node on each link, one proxy, one controller, and with stations their physics."""

from dataclasses import dataclass
from pathlib import Path

from safetrack.running.settings import RunSettings
from safetrack_common.node.settings import PHYSICS, STATIONS, HubSettings, PhysicsSettings
from safetrack_common.sets.design import Design


@dataclass(frozen=True)
class LinkSetup:
    settings: RunSettings
    design: Design
    key: bytes | None = None


@dataclass(frozen=True)
class Wiring:
    links: dict[str, LinkSetup]  # by station. A plant that is not divided is one station, which has no name
    physics: PhysicsSettings | None = None
    hub: HubSettings | None = None
    capture: Path | None = None  # the folder in which the proxy captures the traffic

    @classmethod
    def of_one(cls, settings: RunSettings, design: Design, key: bytes | None = None) -> "Wiring":
        return cls({"": LinkSetup(settings, design, key)})

    @property
    def first(self) -> RunSettings:
        """The first link's settings, for the steps and the clock, which all links share."""
        return next(iter(self.links.values())).settings


def station_folder(workspace: Path, name: str) -> Path:
    """The folder that holds the nodes' folders of one link, as the workspace of an undivided plant does."""
    return workspace / STATIONS / name if name else workspace


def plant_nodes(names: list[str]) -> list[str]:
    """A node goes by the path of its folder in the workspace."""
    return [(station_folder(Path(), name) / "plant").as_posix() for name in names]


def nodes_of(names: list[str]) -> list[str]:
    """The nodes, in the order in which they can be started."""
    return ["proxy", *([PHYSICS] if any(names) else []), *plant_nodes(names), "controller"]
