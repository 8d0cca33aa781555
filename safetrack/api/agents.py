"""`safetrack.make_env`. Gymnasium is optional, so it is imported only once this is called."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from math import inf
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from safetrack.api.functions import with_any_design
from safetrack.preparing.readiness import made_ready
from safetrack.running.simulation.true_plant import data_seed
from safetrack.scenarios.catalogue import load_scenario
from safetrack.scenarios.draws import CHANNELS
from safetrack_common.errors import InputError
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.design import Design
from safetrack_common.sets.stations import AnyDesign

if TYPE_CHECKING:
    from safetrack.api.environment import AttackerEnv, TrackerEnv


def make_env(
    scenario: Scenario | str | Path = "cstr",
    role: str = "attacker",
    *,
    reward: Callable[[dict[str, Any]], float] | None = None,
    channel: str | None = None,
    size: float | None = None,
    design: AnyDesign | None = None,
    station: str | None = None,
    render_mode: None = None,
) -> "AttackerEnv | TrackerEnv":
    """A Gymnasium environment in which an agent is the attacker or the tracker.

    Args:
        scenario: a scenario, its file or its bundled name. Its own attacks stay, and act before the agent.
        role: "attacker" or "tracker".
        reward: a function of a step's `info`, in place of the default.
        channel: holds an attacker to "measurement" or "actuation".
        size: an attacker's largest offset, in half-ranges. By default 1.
        design: the one that all episodes share. By default the scenario's own.
        station: holds an attacker to the link of this station. By default it has every link.
        render_mode: only None, which Gymnasium's tools pass. Plot `env.unwrapped.run()` instead.

    >>> env = make_env("cstr", role="attacker", channel="actuation")
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step([1, -1])
    >>> env.unwrapped.run().trace.actuation_attacked.tolist()
    [1.0]
    """
    if find_spec("gymnasium") is None:
        raise ImportError('make_env needs Gymnasium. In your clone of safetrack, run: pip install ".[gym]"')
    from gymnasium.envs.registration import EnvSpec

    from safetrack.api.environment import AttackerEnv, TrackerEnv

    channel = "actuation" if channel == "input" else channel
    _check(role, reward, channel, size)
    if render_mode is not None:
        raise InputError(
            f"render_mode = {render_mode!r}: nothing is rendered. Use env.unwrapped.run().plot()."
        )
    _check_station(loaded := load_scenario(scenario), role, station)
    ready, design = made_ready(*with_any_design(_for_episodes(loaded), design))
    env: AttackerEnv | TrackerEnv = (
        TrackerEnv(ready, design, reward)
        if role == "tracker" and isinstance(design, Design)
        else AttackerEnv(ready, design, reward, channel, size or 1.0, station)
    )
    arguments = {"role": role, "reward": reward, "channel": channel, "size": size, "station": station}
    env.spec = EnvSpec(f"safetrack/{role.title()}-v0", partial(_make_again, ready, design), kwargs=arguments)
    return env


def _make_again(scenario: Scenario, design: AnyDesign, /, **arguments: Any) -> "AttackerEnv | TrackerEnv":
    """For `gymnasium.make(env.spec, ...)`. The design is kept, unless another scenario is given."""
    kept: dict[str, Any] = {} if "scenario" in arguments else {"scenario": scenario, "design": design}
    return make_env(**(kept | arguments))


def _check(role: str, reward: Any, channel: str | None, size: Any) -> None:
    if role not in ("attacker", "tracker"):
        raise InputError(f'role = {role!r} must be "attacker" or "tracker".')
    if reward is not None and not callable(reward):
        raise InputError('reward must be a function of a step\'s info, as in lambda info: info["error"].')
    if role == "tracker" and (channel is not None or size is not None):
        raise InputError("channel and size describe an attacker. A tracker's action spans limits.u.")
    if channel not in (None, *CHANNELS):
        raise InputError(f"channel = {channel!r} must be one of: {', '.join(CHANNELS)}.")
    if size is not None and not (isinstance(size, Real) and 0 < float(size) < inf):
        raise InputError(f"size = {size!r} must be a positive number of half-ranges.")


def _check_station(scenario: Scenario, role: str, station: str | None) -> None:
    names = [each.name for each in scenario.station or ()]
    if names and role == "tracker":
        raise InputError(
            "with [[station]] tables an agent can only be the attacker. Give a tracker as defence.tracker."
        )
    if station is not None and station not in names:
        known = f"They are: {', '.join(names)}." if names else "The scenario has none."
        raise InputError(f"station = {station!r} is no station. {known}")


def _for_episodes(scenario: Scenario) -> Scenario:
    """The scenario in lockstep, with one set of data for all seeds, so that every episode has the same design."""
    if scenario.may_be_live:
        raise InputError(
            "an environment runs as fast as its agent and starts over at will, so it cannot drive a device. "
            "Train on its log: keep data.file, and remove the device from [plant]."
        )
    network = replace(scenario.network, clock="lockstep")
    data = replace(scenario.data, seed=data_seed(scenario))
    return replace(scenario, network=network, data=data)
