"""A run as its live page sees it: what its stations have done, how it stands, and which commands it takes."""

from pathlib import Path

from safetrack.preparing.workspace import open_workspace
from safetrack.results.watched import is_watch
from safetrack.running.records import read_failure
from safetrack.scenarios.notices import rest_notices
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


class Feed:
    def __init__(self, workspace: Path, managed: bool = False) -> None:
        """A `managed` run is one of `safetrack run --live`, which takes commands even before its nodes are up."""
        self._workspace = workspace
        self.stamp = run_stamp(workspace)
        self.scenario, design = open_workspace(workspace)
        self.stations = [StationFeed(workspace, self.scenario, design)]
        self.is_watch = is_watch(workspace)
        self.takes_commands = not self.is_watch and (managed or self._was_prepared_live())
        self.can_restart = managed and not self.is_watch and can_restart(self.scenario)
        self.notices = [] if self.is_watch else rest_notices(self.scenario, design)

    def _was_prepared_live(self) -> bool:
        try:
            return read_settings(self._workspace / "proxy", ProxySettings).watched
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
        stations = [each.since(first) for each, first in zip(self.stations, firsts, strict=True)]
        return {
            "stamp": self.stamp,
            "stations": stations,
            "ending": told or self._ending_on_record(),
            "pace": read_playback(self._workspace),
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

    def _ending_on_record(self) -> Ending | None:
        """A node that is killed or stopped leaves no word. Its run then seems to go on, with no new step."""
        if (failure := read_failure(self._workspace)[0]) is not None:
            return Ending("failed", failure)
        return Ending("finished") if self._is_finished else None

    def command(self, command: Command) -> None:
        if self.is_watch:
            raise InputError("A watch writes nothing, so it takes no commands.")
        if not self.takes_commands:
            raise InputError("This run takes no commands from the page. Prepare it with --live.")
        if isinstance(command, Playback):
            if not self.has_playback:
                raise InputError("This run is in real time, so it can be neither paused nor hurried.")
        elif self._is_finished or read_ending(self._workspace):
            raise InputError("The run is over.")
        send_command(self._workspace, command)
