"""Which runs a campaign consists of."""

import hashlib
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, time
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from safetrack.campaigns.work import FORGER, Player, measuring
from safetrack.identification.problem import make_limits
from safetrack.running.simulation.true_plant import data_seed
from safetrack.scenarios.catalogue import load_scenario
from safetrack.scenarios.draws import BUILT_IN, Family, draw_on_links, draw_span, draw_station
from safetrack.scenarios.setup import Files, gather_files
from safetrack.scenarios.values import is_code, label_of, plain
from safetrack_common.errors import InputError
from safetrack_common.node import objects
from safetrack_common.node.plugins import source_of
from safetrack_common.randomness import Stream, generator
from safetrack_common.scenario.paths import paths_of, with_paths
from safetrack_common.scenario.reading import parse_override, to_tables
from safetrack_common.scenario.schema import Attack, Scenario
from safetrack_common.scenario.stations import stations_of
from safetrack_common.sets.polytopes import Limits

Source = Scenario | str | Path

MAX_VARIANTS = 10_000  # each is loaded and checked before the first run
_FORGERIES = 1 / 3  # of the hostile draws, where the plant is told set-points
# By table, the keys whose defaults are part of every stored campaign's identity. With one more, none would resume.
_FIRST_KEYS = {
    "": ("version", "name", "seed", "plant", "data", "defence", "network", "labels", "attack"),
    "plant": ("noise",),
    "data": ("trajectories", "samples", "stride", "offset", "margin"),
    "defence": ("mode", "model", "equilibria", "tau", "alpha", "beta", "strict_index", "grace", "tracker"),
    "network": ("auth", "clock", "period"),
    "attack": ("start",),
}


def inline(value: Any) -> str:
    """A value as TOML on one line, as `--set` takes it."""
    if isinstance(value, dict):
        pairs = (
            f"{key if key.isidentifier() else inline(key)}={inline(item)}" for key, item in value.items()
        )
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    return json.dumps(value, ensure_ascii=False, default=str)


def digest(*parts: Any) -> str:
    return hashlib.sha256(msgspec.msgpack.encode(parts, order="sorted")).hexdigest()


def _tables(scenario: Scenario) -> Any:
    """The scenario's keys, for a campaign's identity.

    A key that the first release lacked counts only if it is not at its default.
    """
    tables = to_tables(scenario)
    _drop_later_defaults(scenario, tables, _FIRST_KEYS[""])
    for name, own in tables.items():
        value, first_keys = getattr(scenario, name), _FIRST_KEYS.get(name, ())
        for table, keys in zip(value, own, strict=True) if isinstance(value, list) else [(value, own)]:
            if isinstance(table, msgspec.Struct):
                _drop_later_defaults(table, keys, first_keys)
    return tables


def _drop_later_defaults(table: msgspec.Struct, keys: dict[str, Any], first_keys: Sequence[str]) -> None:
    for key in msgspec.structs.fields(table):
        default = key.default if key.default_factory is msgspec.NODEFAULT else key.default_factory()
        if key.name not in first_keys and getattr(table, key.name) == default:
            keys.pop(key.encode_name, None)


@dataclass(frozen=True)
class Variant:
    """A scenario at one point of the grid."""

    columns: dict[str, str]  # what sets it apart, for the table
    source: Source = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    scenario: Scenario  # its paths lead into `files`
    files: Files = field(repr=False)
    # Where those came from, in the order of `with_paths`.
    paths: Sequence[str] = field(default=(), repr=False)

    @classmethod
    def load(cls, columns: dict[str, str], source: Source, settings: Mapping[str, Any]) -> "Variant":
        scenario = load_scenario(source, settings)
        if scenario.network.realtime:  # a campaign's runs must repeat exactly
            return cls.load(columns, source, {**settings, "network.clock": "lockstep"})
        paths, (scenario, files) = paths_of(scenario), gather_files(scenario)
        if not isinstance(source, Scenario) and Path(source).exists():
            source = str(Path(source).absolute())
        return cls(columns, source, dict(settings), scenario, files, paths)

    @cached_property
    def overrides(self) -> dict[str, Any] | None:
        """The settings for `--set`, or None where only Python can give the scenario."""
        if isinstance(self.source, Scenario) or objects.any_in(repr(self.scenario)):
            return None
        return dict(plain(self.settings))

    @cached_property
    def files_digest(self) -> str:
        return digest(self.files)

    @cached_property
    def limits(self) -> dict[str | None, tuple[Limits, Limits]]:
        """The limits of the measured values and of the inputs, by station.

        A plant that is not divided has only the key None.
        """
        links: dict[str | None, Scenario] = {each.place.name: each for each in stations_of(self.scenario)}
        return {
            name: (
                make_limits(own.limits.measured_key, own.limits.measured),
                make_limits("limits.u", own.limits.u),
            )
            for name, own in (links or {None: self.scenario}).items()
        }

    def design_key(self, scenario: Scenario) -> str:
        """Equal for runs that share a design: it covers all that the data and the design depend on."""
        data, defence = scenario.data, scenario.defence
        plant = replace(scenario.plant, noise=data.noise or scenario.plant.noise)
        if not scenario.by_outputs:
            plant = replace(plant, x0=None, w=None)
        elif plant.A is not None:
            plant = replace(plant, x0=None)
        origin = None if data.files else (plant, data_seed(scenario))
        settings = replace(data, seed=None, noise=None), defence.model, defence.equilibria, defence.weights
        return digest(
            scenario.limits, scenario.station, origin, settings, defence.estimator, self._data_digest
        )

    @cached_property
    def _data_digest(self) -> str:
        sources = [*self.scenario.data.files, source_of(self.scenario.plant.plugin or "")]
        return digest([self.files.get(name) for name in sources])


@dataclass(frozen=True)
class Job:
    row: int
    variant: int
    draw: int
    scenario: Scenario
    settings: dict[str, Any]  # beyond the variant's


@dataclass(frozen=True)
class Plan:
    variants: list[Variant]
    seeds: int  # how many, from the scenario's own seed on
    family: Family | None = None
    draws: int = 1
    hostile: bool = False  # noise at its bounds, a start at the edge of what is safe, and forged set-points

    def __len__(self) -> int:
        return self.seeds * len(self.variants) * self.draws

    @property
    def identity(self) -> str:
        """A digest of the plan, without the number of seeds: more of them only add rows at the end."""
        variants = [(each.columns, _tables(each.scenario), each.files_digest) for each in self.variants]
        return digest(variants, self.family, self.draws, self.hostile)

    @property
    def player(self) -> Player:
        """What a worker is to do with each run."""
        return partial(measuring, self.hostile)

    def place(self, row: int) -> tuple[int, int, int]:
        """Which seed, variant and draw. Rows that share a seed, and so mostly a design, are neighbours."""
        return *divmod(row // self.draws, len(self.variants)), row % self.draws

    def repeat(self, row: int, start: list[float] | None) -> Scenario:
        """The scenario of a row, with its files where the user has them and its code as it was played."""
        job = self.job(row)
        variant, plant = self.variants[job.variant], job.scenario.plant
        paths = iter(variant.paths)
        own = with_paths(variant.scenario, lambda name: next(paths))
        keys = job.settings | {"seed": job.scenario.seed, "plant.x0": start or plant.x0}
        return load_scenario(own, keys)

    def job(self, row: int) -> Job:
        offset, index, draw = self.place(row)
        variant = self.variants[index]
        scenario = replace(variant.scenario, seed=(variant.scenario.seed + offset) % 2**63)
        settings: dict[str, Any] = {}
        if self.family is not None:
            rng = generator(scenario.seed, Stream.DRAWN_ATTACKS, draw)
            attacks = draw_on_links(self.family, scenario.steps, variant.limits, rng)
            settings["attack"] = to_tables(attacks)
            if self._forges(scenario) and rng.random() < _FORGERIES:
                start, end = draw_span(scenario.steps, rng)
                station = draw_station(variant.limits, rng)
                attacks.append(Attack(kind="script", file=FORGER.name, start=start, end=end, station=station))
                settings["attack"].append(to_tables(replace(attacks[-1], file=str(FORGER))))
            scenario = replace(scenario, attack=attacks)
        if self.hostile:
            scenario = replace(scenario, plant=replace(scenario.plant, noise="vertex"))
            settings["plant.noise"] = "vertex"
        return Job(row, index, draw, scenario, settings)

    def _forges(self, scenario: Scenario) -> bool:
        """Whether the draws forge set-points.

        They do with authentication too, where the plant must refuse the forgery.
        """
        family = self.family
        unrestricted = family is not None and family.kinds == BUILT_IN and "actuation" in family.channels
        return self.hostile and unrestricted and scenario.defence.fallback == "setpoint"


def grid_variants(sources: Sequence[str], settings: Mapping[str, Any], axes: Sequence[str]) -> list[Variant]:
    """Every combination of the scenarios and the axes, each of which is `key=value,value,...`."""
    grid = dict(map(_axis, axes))
    if len(grid) < len(axes):
        raise InputError("--grid names a key twice. List all its values in one.")
    return variants_of(sources, settings, grid)


def variants_of(
    sources: Sequence[Source], settings: Mapping[str, Any], grid: Mapping[str, list[Any]]
) -> list[Variant]:
    """Every combination of the scenarios and of each key's values."""
    if len(sources) * math.prod(map(len, grid.values())) > MAX_VARIANTS:
        raise InputError(f"the grid has more than {MAX_VARIANTS:,} points.")
    if "scenario" in grid:
        raise InputError("scenario is no key to vary. List the scenarios themselves.")
    axes = {"scenario": list(sources), **grid}
    labelled = [list(zip(_labels(key, values), values, strict=True)) for key, values in axes.items()]
    variants = []
    for point in itertools.product(*labelled):
        labels, (source, *values) = zip(*point, strict=True)
        columns, changes = dict(zip(axes, labels, strict=True)), dict(zip(grid, values, strict=True))
        variants.append(Variant.load(columns, source, {**settings, **changes}))
    return variants


def _labels(key: str, values: list[Any]) -> list[str]:
    """A label for each value.

    Values from Python that would read alike, as two lambdas do, get their place in the list.
    """
    if key == "scenario":
        texts = [each.name if isinstance(each, Scenario) else Path(str(each)).name for each in values]
    else:
        texts = [each if isinstance(each, str) else inline(each) for each in map(_shown, values)]
    from_python = any(isinstance(each, Scenario) or _holds_code(each) for each in values)
    return [
        f"{text} #{place}" if from_python and texts.count(text) > 1 else text
        for place, text in enumerate(texts)
    ]


def _shown(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _shown(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_shown, value))
    return label_of(value) if _holds_code(value) else plain(value)


def _holds_code(value: Any) -> bool:
    if isinstance(value, Mapping | list | tuple):
        return any(map(_holds_code, value.values() if isinstance(value, Mapping) else value))
    return is_code(value) and not isinstance(value, date | time)  # which TOML has too


def _axis(text: str) -> tuple[str, list[Any]]:
    key, _ = parse_override(text)
    if key == "seed":
        raise InputError(
            "--grid cannot vary the seed. Use --seeds for how many, and --set seed=N for the first."
        )
    listed = text.partition("=")[2]
    values = parse_override(f"{key}=[{listed}]")[1]
    if isinstance(values, str):  # words without quotes
        values = [parse_override(f"{key}={each}")[1] for each in listed.split(",")]
    if len(values) == 1 and isinstance(values[0], list):  # the user's own brackets
        values = values[0]
    if not values:
        raise InputError(f"--grid {key} has no values. Write them as in defence.tau=0,5,7.")
    return key, values
