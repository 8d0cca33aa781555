"""The `[[station]]` tables share the plant out, and each makes a sound scenario of its own."""

import re
from collections import Counter

import msgspec

from safetrack_common.errors import InputError
from safetrack_common.scenario.checks.attacks import check_attack_of
from safetrack_common.scenario.checks.defence import check_defence
from safetrack_common.scenario.checks.shapes import measured_word
from safetrack_common.scenario.explaining import explain
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.stations import StationScenario, laid_over, stations_of
from safetrack_common.scenario.tables.station import StationTable
from safetrack_common.tolerances import MAX_INPUTS, MAX_STATES

MAX_STATIONS = 128  # each is a process of some 50 MB, and 64 were tested


def check_stations(scenario: Scenario) -> list[StationScenario]:
    """Returns the stations' own scenarios."""
    stations = scenario.station or []
    if not 1 <= len(stations) <= MAX_STATIONS:
        raise InputError(f"there are {len(stations)} stations; safetrack handles 1 to {MAX_STATIONS}.")
    names = [each.name for each in stations]
    for index, station in enumerate(stations):
        _check_names(station, index, names)
        _check_sizes(station, f"station[{index}]", scenario)
        _check_tables(station, f"station[{index}]", scenario)
    _check_shared_out([each.measured for each in stations], names, scenario.n, measured_word(scenario))
    _check_shared_out([each.inputs for each in stations], names, scenario.m, "input")
    for index, attack in enumerate(scenario.attack):
        if attack.station not in (None, *names):
            raise InputError(
                f'attack[{index}].station = "{attack.station}" must be one of: {", ".join(names)}.'
            )
    for own in (shares := stations_of(scenario)):
        try:
            check_defence(own)
            for index, attack in enumerate(scenario.attack):
                if attack.station in (None, own.place.name):
                    check_attack_of(own, attack, f"attack[{index}]")
        except InputError as error:
            raise InputError(f'at station "{own.place.name}": {error}') from None
    return shares


def _check_names(station: StationTable, index: int, names: list[str]) -> None:
    key = f"station[{index}]"
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,40}", station.name):
        raise InputError(f'{key}.name = "{station.name}" must be 1 to 40 letters, digits, - or _.')
    if station.name.lower() in (each.lower() for each in names[:index]):  # they name folders
        raise InputError(f'{key}.name = "{station.name}" is taken. Give each station its own.')
    for name in station.neighbours or ():
        if name not in names:
            raise InputError(
                f'{key}.neighbours names "{name}", which is no station. They are: {", ".join(names)}.'
            )
        if (station.neighbours or []).count(name) > 1:
            raise InputError(f'{key}.neighbours names "{name}" twice.')


def _check_sizes(station: StationTable, key: str, scenario: Scenario) -> None:
    word, wrong = ("outputs", station.states) if scenario.by_outputs else ("states", station.outputs)
    if wrong is not None or not station.measured:
        raise InputError(
            f"{key}.{word} must list what the station measures, since there is {scenario.limits.measured_key}."
        )
    for name, positions, count, most in (
        (word, station.measured, scenario.n, MAX_STATES),
        ("inputs", station.inputs, scenario.m, MAX_INPUTS),
        ("reads", station.reads, scenario.n, MAX_INPUTS - scenario.q),
    ):
        if len(positions) > most or not (positions or name == "reads"):
            raise InputError(f"{key}.{name} lists {len(positions)}; a station can have 1 to {most}.")
        if max(positions, default=0) > count:
            raise InputError(f"{key}.{name} has {max(positions)}, but the plant's are numbered 1 to {count}.")
        if len(set(positions)) < len(positions):
            raise InputError(f"{key}.{name} has {Counter(positions).most_common(1)[0][0]} twice.")
    if own := set(station.reads) & set(station.measured):
        raise InputError(
            f"{key}.reads has {min(own)}, which is the station's own. List only those of others."
        )


def _check_tables(station: StationTable, key: str, scenario: Scenario) -> None:
    for name in station.network.keys() & {"clock", "period"}:
        raise InputError(f"{key}.network.{name} cannot differ between stations. Set network.{name}.")
    if ":" in scenario.defence.tracker and station.defence.keys() & {"tracker", "options"}:
        raise InputError(
            f"{key}.defence cannot choose a tracker, since defence.tracker is one for the whole plant."
        )
    for name, table, keys in (
        ("network", scenario.network, station.network),
        ("defence", scenario.defence, station.defence),
    ):
        try:
            laid_over(table, keys)
        except msgspec.ValidationError as error:
            raise InputError(f"{key}.{explain(error, within=name)}") from None


def _check_shared_out(shares: list[list[int]], names: list[str], count: int, word: str) -> None:
    owners: dict[int, str] = {}
    for name, positions in zip(names, shares, strict=True):
        for position in positions:
            if owners.setdefault(position, name) != name:
                raise InputError(
                    f'{word} {position} belongs to both "{owners[position]}" and "{name}". Give it to one.'
                )
    if free := set(range(1, count + 1)) - owners.keys():
        raise InputError(f"{word} {min(free)} belongs to no station. Each must belong to exactly one.")
