"""A run as its live page sees it: what its stations have done, how it stands, and which commands it takes."""

from pathlib import Path

from safetrack.preparing.wiring import shares_of
from safetrack.preparing.workspace import open_any_workspace
from safetrack.results.watched import is_watch
from safetrack.running.operator import send_setpoint, with_taken_set_points
from safetrack.scenarios.notices import by_station, rest_notices
from safetrack.scenarios.setup import SCENARIO, SETUP
from safetrack.viewing.ending import Ending, read_ending
from safetrack.viewing.live import can_restart
from safetrack.viewing.payload import Json
from safetrack.viewing.station_feed import StationFeed
from safetrack_common.errors import InputError
from safetrack_common.node.commands import Command, Playback, read_playback, send_command
from safetrack_common.node.settings import ProxySettings, read_settings


def run_stamp(workspace: Path) -> str:
    """Changes when the folder is prepared anew, or becomes a watch's."""
    prepared = str((workspace / SETUP / SCENARIO).stat().st_mtime_ns)
    return f"{prepared}, a watch" if is_watch(workspace) else prepared


def _when_all_have_ended(endings: list[Ending | None]) -> Ending | None:
    """How the run ended, once every station has. In real time the other stations go on when one fails."""
    ended = [each for each in endings if each is not None]
    if len(ended) < len(endings):
        return None
    return next((each for each in ended if each.how == "failed"), ended[0])


class Feed:
    def __init__(self, workspace: Path, managed: bool = False) -> None:
        """A `managed` run is one of `safetrack run --live`, which takes commands even before its nodes are up."""
        self._workspace = workspace
        self.stamp = run_stamp(workspace)
        self.scenario, design = open_any_workspace(workspace)
        shares = shares_of(self.scenario, design)
        self.stations = [StationFeed(workspace, name, *share) for name, share in shares.items()]
        self.is_watch = is_watch(workspace)
        self.takes_commands = not self.is_watch and (managed or self._was_prepared_live())
        self.can_restart = managed and not self.is_watch and can_restart(self.scenario)
        at_the_end = by_station({name: rest_notices(*share) for name, share in shares.items()})
        self.notices = [] if self.is_watch else at_the_end

    def _was_prepared_live(self) -> bool:
        try:
            return read_settings(self.stations[0].folder / "proxy", ProxySettings).watched
        except InputError:  # the proxy's folder is on another host
            return False

    @property
    def has_playback(self) -> bool:
        return self.takes_commands and not self.scenario.network.realtime

    def station(self, index: int) -> StationFeed:
        if not 0 <= index < len(self.stations):
            raise InputError(f"The stations are counted from 0 to {len(self.stations) - 1}.")
        return self.stations[index]

    def news(self, firsts: list[int]) -> Json:
        """`firsts` has, for each station, the first step that is wanted."""
        if len(firsts) != len(self.stations):
            firsts = [0] * len(self.stations)  # the page is of an earlier run, as the stamp will tell it
        told = read_ending(self._workspace)  # before the records, so that no step comes after it
        references = with_taken_set_points(self._workspace, self.scenario).reference
        stations = [each.since(first, references) for each, first in zip(self.stations, firsts, strict=True)]
        return {
            "stamp": self.stamp,
            "stations": stations,
            "ending": told or _when_all_have_ended([each["ending"] for each in stations]),
            "pace": read_playback(self.stations[0].folder),
        }

    def since(self, first: int) -> Json:
        """The same of the first station alone, for the route /steps."""
        news = self.news([first] * len(self.stations))
        station: Json = news.pop("stations")[0]
        failure = news["ending"].cause if news["ending"] else None
        return station | news | {"finished": self._is_finished, "failure": failure}

    @property
    def _is_finished(self) -> bool:
        return all(each.is_finished for each in self.stations)

    def command(self, command: Command, station: int = 0) -> None:
        """An attack is on one station's link. The first link keeps the speed for all."""
        self._check_takes_commands()
        if not isinstance(command, Playback):
            self._check_goes_on()
        elif not self.has_playback:
            raise InputError("This run is in real time, so it can be neither paused nor hurried.")
        send_command(self.station(station).folder, command)

    def change_set_point(self, values: list[float]) -> None:
        """The values are the whole plant's."""
        self._check_takes_commands()
        self._check_goes_on()
        send_setpoint(self._workspace, self.scenario, values)

    def _check_takes_commands(self) -> None:
        if self.is_watch:
            raise InputError("A watch writes nothing, so it takes no commands.")
        if not self.takes_commands:
            raise InputError("This run takes no commands from the page. Prepare it with --live.")

    def _check_goes_on(self) -> None:
        if self._is_finished or read_ending(self._workspace):
            raise InputError("The run is over.")
