"""What each node is told: its own part of the scenario, and no more."""

from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec

from safetrack_common.errors import InputError
from safetrack_common.files import read_bytes
from safetrack_common.scenario.schema import Attack, NetworkTable, Reference
from safetrack_common.scenario.table import Mode, Rows, Table
from safetrack_common.scenario.tables.defence import DefenceTable
from safetrack_common.scenario.tables.plant import PlantTable
from safetrack_common.sets.curves import Curve
from safetrack_common.sets.stations import Place
from safetrack_common.tolerances import AGREEMENT

VERSION = 1
SETTINGS, DESIGN = "settings.json", "design.json"  # in a node's folder
FIRST_NAME = "brief.json"  # of the settings; prepared folders and foreign controllers still use it
STATIONS, PHYSICS = (
    "stations",
    "physics",
)  # beside them too; each station has a folder like that of a whole run
KEY, COMMANDS = "secret/shared.key", "commands/commands.jsonl"  # beside the nodes' folders


class Settings(Table, frozen=True, kw_only=True, tag_field="node"):
    version: int = VERSION
    steps: int
    network: NetworkTable

    @property
    def period(self) -> float:
        """The period as the greeting states it: 0 in lockstep."""
        return self.network.period if self.network.realtime else 0.0


class Membership(Table, frozen=True, kw_only=True):
    """The settings of a plant node that is one station among several. Its plant is the physics node."""

    name: str
    index: int
    may_fail: bool  # whether its sensors may: the physics is not safetrack's own simulator


class PlantSettings(Settings, frozen=True, kw_only=True, tag="plant"):
    seed: int
    plant: PlantTable  # in discrete time
    curved: bool = False  # whether that plant is drawn from a log, and acts through the design's curves
    mode: Mode
    grace: int
    fallback: Literal["regions", "setpoint"] = "regions"
    preview: int = 0
    agreement: int = AGREEMENT
    station: Membership | None = None
    filter: str = "verifier"
    filter_options: dict[str, Any] = {}
    names: list[str] = []  # of the sensors, for messages


class PhysicsSettings(Settings, frozen=True, kw_only=True, tag="physics"):
    """The coupled plant of several stations. It knows nothing of their defence."""

    seed: int
    plant: PlantTable  # in discrete time
    disturbances: int
    stations: list[Place]


class HubSettings(Settings, frozen=True, kw_only=True, tag="hub"):
    """The settings of a proxy or a controller with several links.

    Each link has ordinary settings, in its station's folder.
    """

    stations: list[str]
    # Only the controller's, and only with a plug-in tracker for the whole plant:
    places: list[Place] = []
    tracker: str | None = None
    options: dict[str, Any] = {}


class Training(Table, frozen=True, kw_only=True):
    """Steps with no attack, for a detector that learns. One row for each, in the user's units."""

    residuals: Rows
    measurements: Rows
    inputs: Rows


class ControllerSettings(Settings, frozen=True, kw_only=True, tag="controller"):
    defence: DefenceTable
    reference: list[Reference]
    seed: int = 0  # of the watermark
    training: Training | None = None


class KnownEstimator(Table, frozen=True, kw_only=True):
    """z+ = A z + B u + c + L e, with z in the units of the limits and the hidden states after the outputs."""

    A: Rows
    B: Rows
    c: list[float]
    L: Rows
    box: Rows
    # With these, z, u, e and the proxy's `noise`, `safe_set` and `input_set` are in straightened units.
    output_curves: list[Curve | None] | None = None
    input_curves: list[Curve | None] | None = None


class KnownDetector(Table, frozen=True, kw_only=True):
    """All that it takes to build the controller's detector again, and to predict as the controller does."""

    defence: DefenceTable
    context: dict[str, list[Any]]  # the fields of a DetectorContext
    training: Training | None = None
    pull: Rows | None = None  # how the part of a residual beyond its bound moves an estimator's state


class ProxySettings(Settings, frozen=True, kw_only=True, tag="proxy"):
    """The attacker knows the limits that the defence enforces, but no model set, reference or key."""

    seed: int
    attacks: list[Attack]
    state_box: Rows
    input_box: Rows
    noise: Rows
    safe_set: Rows  # rows [H, h] of H x <= h
    input_set: Rows
    G: Rows | None = None  # measured disturbances add G (d - usual_d) to the state
    usual_d: list[float] = []
    estimator: KnownEstimator | None = None  # for a plant with hidden states
    detector: KnownDetector | None = None  # for a stealthy attack on another detector than the set
    shortest_step: float = msgspec.field(
        default=0.0, name="pace"
    )  # seconds in lockstep, for someone who is watching
    station: str | None = None  # whose link it is
    watched: bool = False  # whether a live page may start and stop attacks


B = TypeVar("B", bound=Settings)


def link_folders(folder: Path, settings: Settings) -> list[Path]:
    """The folder of each link of a proxy or a controller."""
    if not isinstance(settings, HubSettings):
        return [folder]
    return [folder.parent / STATIONS / name / folder.name for name in settings.stations]


def _upgraded(settings: Any) -> Any:
    """Earlier plant folders have `noise` in place of plant.w, and a key that only the proxy now has."""
    if isinstance(settings, dict) and isinstance(plant := settings.get("plant"), dict):
        settings.pop("pace", None)
        plant["w"] = plant.get("w") or settings.get("noise")
        settings.pop("noise", None)
    return settings


def read_settings(folder: Path, kind: type[B]) -> B:
    """`kind` may be a union of kinds."""
    path = folder / SETTINGS
    if not path.exists() and (folder / FIRST_NAME).exists():
        path = folder / FIRST_NAME
    try:
        settings = msgspec.convert(_upgraded(msgspec.json.decode(read_bytes(path))), kind)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(
            f"{path}: not this node's settings ({error}). `safetrack prepare` writes them."
        ) from None
    if settings.version != VERSION:
        raise InputError(f"{path}: version {settings.version} is newer than this safetrack. Upgrade it.")
    return settings
