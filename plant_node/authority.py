"""Who may steer the plant: one table of states and transitions.

The guarantees rest on a premise: the plant keeps to its noise bound, and is in the safe set. The network has authority
only while the plant's own readings bear that out.
"""

from enum import IntEnum, auto


class Steers(IntEnum):
    NETWORK = auto()  # through the safety filter
    RETREAT = auto()  # to the middle of the safe set
    HOLD = auto()  # to where the plant was found
    SENSOR_TEST = auto()  # to where a healthy sensor must show it


class Standing(IntEnum):
    """How well the plant has lately matched its design."""

    AGREED = auto()
    ON_PROBATION = auto()  # a wild reading was passed over, and the next break will not be
    DISAGREED = auto()
    RESUMED = auto()  # the node has started again in the middle of a run, and has yet to see that they agree


class Event(IntEnum):
    """Each step has one of the first five. The last two may follow it, and then have the last word."""

    FITS = auto()  # the reading keeps to the noise bound
    HAS_FITTED_FOR_LONG = auto()  # and so did the `defence.agreement` readings before it
    WILD_READING = auto()  # it is so far out that the next reading must tell whether it was true
    BREAK = auto()  # it breaks the bound, or a measured disturbance is outside its limits
    UNCHECKED = auto()  # it is lost, not believed, or the first after a step that is not known
    OUTSIDE = auto()  # the state is not in the safe set
    STANDSTILL = auto()  # a reading stands still while it should move


TRANSITIONS: dict[tuple[Standing, Event], tuple[Standing, Steers]] = {
    (Standing.AGREED, Event.FITS): (Standing.AGREED, Steers.NETWORK),
    (Standing.AGREED, Event.WILD_READING): (Standing.ON_PROBATION, Steers.RETREAT),
    (Standing.ON_PROBATION, Event.FITS): (Standing.ON_PROBATION, Steers.NETWORK),
    (Standing.DISAGREED, Event.FITS): (Standing.DISAGREED, Steers.RETREAT),
    (Standing.RESUMED, Event.FITS): (Standing.RESUMED, Steers.HOLD),
    **{(each, Event.HAS_FITTED_FOR_LONG): (Standing.AGREED, Steers.NETWORK) for each in Standing},
    **{(each, Event.BREAK): (Standing.DISAGREED, Steers.RETREAT) for each in Standing},
    **{(each, Event.UNCHECKED): (each, Steers.RETREAT) for each in Standing},
    **{(each, Event.OUTSIDE): (each, Steers.RETREAT) for each in Standing},
    **{(each, Event.STANDSTILL): (each, Steers.SENSOR_TEST) for each in Standing},
}


class Authority:
    """The present state of that table.

    >>> authority = Authority(agreement=1)
    >>> [authority.note(event).name for event in (Event.BREAK, Event.FITS, Event.FITS)]
    ['RETREAT', 'RETREAT', 'NETWORK']
    """

    def __init__(self, agreement: int, standing: Standing = Standing.AGREED) -> None:
        self.standing, self.steers = standing, Steers.RETREAT
        self._agreement, self._fits = agreement, 0  # readings since the last break

    def note(self, event: Event) -> Steers:
        if event is Event.FITS:
            self._fits += 1
            if self._fits > self._agreement:
                event = Event.HAS_FITTED_FOR_LONG
        elif event in (Event.BREAK, Event.WILD_READING):
            self._fits = 0
        self.standing, self.steers = TRANSITIONS[self.standing, event]
        return self.steers
