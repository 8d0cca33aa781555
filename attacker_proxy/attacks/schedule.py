"""When each attack of a scenario is at work."""

import logging

from attacker_proxy.attacks import model_based, simple
from attacker_proxy.attacks.detector_aware import DetectorAware, is_detector_aware
from attacker_proxy.attacks.script import Script
from attacker_proxy.attacks.simple import BuiltIn, Situation
from attacker_proxy.attacks.traffic import Traffic
from attacker_proxy.attacks.zero_dynamics import ZeroDynamics
from safetrack_common.node.settings import ProxySettings
from safetrack_common.randomness import Stream, generator
from safetrack_common.scenario.condition import Condition
from safetrack_common.scenario.schema import Attack
from safetrack_common.scenario.table import Channel

log = logging.getLogger("safetrack")

KINDS: dict[str, type[BuiltIn]] = {
    "bias": simple.Bias,
    "ramp": simple.Ramp,
    "scale": simple.Scale,
    "noise": simple.Noise,
    "freeze": simple.Freeze,
    "replay": simple.Replay,
    "drop": simple.Drop,
    "delay": simple.Delay,
    "reorder": simple.Reorder,
    "garbage": simple.Garbage,
    "covert": model_based.Covert,
    "stealthy": model_based.Stealthy,
    "push": model_based.Push,
    "zero-dynamics": ZeroDynamics,
    "phantom-input": model_based.PhantomInput,
}


class Scheduled:
    """One `[[attack]]`: waiting, then at work, with pauses if it has a period, then over."""

    def __init__(
        self, index: int, table: Attack, settings: ProxySettings, traffic: Traffic, script: Script | None
    ) -> None:
        self.index, self.table, self._settings, self._traffic = index, table, settings, traffic
        self.first, self.rng = table.start, generator(settings.seed, Stream.ATTACK, index)
        self.last: float = float("inf") if table.end is None else table.end
        self._script = script
        sizes = len(settings.state_box), len(settings.input_box)
        self._condition = Condition.parse(table.when, *sizes) if table.when else None
        one_sided = (
            table.kind in KINDS
            and not issubclass(KINDS[table.kind], model_based.ModelBased)
            and not table.when
        )
        self.channels = (table.channel,) if one_sided else ("measurement", "actuation")
        self._has_begun = False
        self._hooks: BuiltIn | Script | None = None

    def hooks_at(self, step: int, channel: Channel, values: list[float]) -> BuiltIn | Script | None:
        """The attack, if it is at work on this genuine message."""
        if not self._has_begun:
            if self._condition is not None:
                if channel != self._condition.channel or not self._condition.holds(values):
                    return None
                self.first = step
            if self.table.duration is not None:
                self.last = min(self.last, self.first + self.table.duration - 1)
            self._has_begun = True
            until = "" if self.last == float("inf") else f", until step {self.last}"
            log.info(
                "step %d: ATTACK: %s on %s%s",
                step,
                self.table.kind,
                " of ".join(filter(None, (self.table.target or "both channels", self._settings.station))),
                until,
            )
        if step > self.last or not self.table.is_on(step - self.first):
            self._hooks = None  # what a built-in attack knew of the plant is stale after a pause
        elif self._hooks is None:
            self._hooks = self._script or self._built_in()
        return self._hooks

    def _built_in(self) -> BuiltIn:
        situation = Situation(self.table, self.first, self._settings, self._traffic, self.rng)
        aware = self._settings.detector is not None and is_detector_aware(self.table)
        return (DetectorAware if aware else KINDS[self.table.kind])(situation)
