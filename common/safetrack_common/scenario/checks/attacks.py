"""Each `[[attack]]` has the keys that its kind needs, and no others."""

from safetrack_common.errors import InputError
from safetrack_common.scenario.checks.shapes import (
    check_length,
    check_model,
    check_shape,
)
from safetrack_common.scenario.condition import Condition
from safetrack_common.scenario.schema import Attack, Scenario

_MODEL = {"A", "B", "c"}
_BY_VALUE = ("bias", "ramp", "scale", "noise")  # whose value may go on to the disturbances
# For each kind of attack: the keys that it needs, and those that it may have besides its timing.
ATTACK_KEYS: dict[str, tuple[set[str], set[str]]] = {
    "bias": ({"channel", "value"}, {"probability"}),
    "ramp": ({"channel", "value"}, {"probability"}),
    "scale": ({"channel", "value"}, {"probability"}),
    "noise": ({"channel", "value"}, {"probability"}),
    "freeze": ({"channel"}, {"probability"}),
    "replay": ({"channel", "steps"}, {"probability"}),
    "drop": ({"channel"}, {"probability"}),
    "delay": ({"channel", "steps"}, {"probability"}),
    "reorder": ({"channel", "steps"}, {"probability"}),
    "garbage": ({"channel"}, {"probability"}),
    "covert": ({"value"}, {"channel", *_MODEL}),
    "stealthy": ({"value"}, {"channel", "exact", "against", *_MODEL}),
    "push": (set(), {"value", "channel", *_MODEL}),
    "zero-dynamics": ({"value"}, {"channel", "A", "B", "C"}),
    "phantom-input": ({"value"}, {"channel", *_MODEL}),
    "script": ({"file"}, set()),
}


def check_attacks(scenario: Scenario) -> None:
    for index, attack in enumerate(scenario.attack):
        if attack.station is not None:
            raise InputError(f"attack[{index}].station names a link, but the scenario has no [[station]].")
        check_attack_of(scenario, attack, f"attack[{index}]")


def check_attack_of(scenario: Scenario, attack: Attack, key: str) -> None:
    if attack.kind == "zero-dynamics":
        if not scenario.by_outputs:
            raise InputError(
                f'{key}: "zero-dynamics" moves states that no sensor shows, so it needs limits.y. '
                'Where the whole state is measured, use "covert".'
            )
    elif scenario.by_outputs and attack.A is not None:
        raise InputError(
            f"{key}.A has no meaning with limits.y: the attacker uses the design's estimator. Remove it."
        )
    check_attack(attack, key, *scenario.sizes)


def check_attack(attack: Attack, key: str, n: int, m: int, q: int = 0) -> None:
    needed, optional = ATTACK_KEYS[attack.kind]
    for name in (
        "channel",
        "value",
        "steps",
        "probability",
        "exact",
        "against",
        "file",
        "C",
        *sorted(_MODEL),
    ):
        given = getattr(attack, name) is not None
        if name in needed and not given:
            raise InputError(f'{key}.{name} is missing: a "{attack.kind}" attack needs it.')
        if given and name not in needed | optional:
            raise InputError(f'{key}.{name} has no meaning for a "{attack.kind}" attack. Remove it.')
    if attack.channel not in (None, attack.target):
        raise InputError(f'{key}.channel must be "{attack.target}" for a "{attack.kind}" attack.')
    if attack.end is not None and attack.end < attack.start:
        raise InputError(f"{key}.end = {attack.end} is before {key}.start = {attack.start}.")
    if (attack.period is None) != (attack.duty is None):
        raise InputError(
            f"{key}.{'period' if attack.period is None else 'duty'} is missing. The two go together: with "
            "period = 20 and duty = 0.25 the attack is on for the first 5 of every 20 steps."
        )
    if attack.target == "measurement" and attack.kind in _BY_VALUE and q and len(attack.value or []) > n:
        check_length(f"{key}.value", attack.value, n + q, "state or output, and then per disturbance")
    elif attack.value_is_of_inputs:
        check_length(f"{key}.value", attack.value, m, "input")
    else:
        check_length(f"{key}.value", attack.value, n, "state or output")
    if attack.kind == "zero-dynamics":
        _check_model_with_outputs(attack, key, n, m)
    else:
        check_model(key, attack.A, attack.B, attack.c, n, m)
    if attack.when is not None:
        try:
            Condition.parse(attack.when, n, m)
        except ValueError as error:
            raise InputError(f'{key}.when = "{attack.when}": {error}.') from None


def _check_model_with_outputs(attack: Attack, key: str, outputs: int, m: int) -> None:
    if len(absent := [name for name in "ABC" if not getattr(attack, name)]) in (1, 2):
        raise InputError(f"{key}.{absent[0]} is missing: give A, B and C, or none of them.")
    n, per = len(attack.A or []), f"row of {key}.A"
    check_model(key, attack.A, attack.B, None, n, m, per)
    check_shape(f"{key}.C", attack.C, outputs, n, "output in limits.y", per)
