"""Each row of the table of authority, as the manual prints it, met by a real step."""

import re

import numpy as np
import pytest

from plant_node.authority import TRANSITIONS, Authority, Event, Standing, Steers
from plant_node.filters.emergency import Fallback
from plant_node.filters.paper import PaperFilter
from plant_node.sensing.instruments import Logged, Sample
from plant_node.step import Step
from safetrack_common.network.wire import PlantMode
from safetrack_common.node.records import Reading
from support import plants
from support.manual import page

AGREEMENT = 4
ROWS = [
    (standing, Event[event], standing if after == "the same" else Standing[after.strip("`")], Steers[steers])
    for before, event, after, steers in re.findall(
        r"^\| (\S+) \| `(\w+)`.*\| (.*) \| `(\w+)` \|$", page("step"), re.M
    )
    for standing in (Standing if before == "any" else [Standing[before.strip("`")]])
]


class Bench(Logged):
    """Makes up the reading that causes an event, and can claim that a sensor's test is running."""

    def __init__(self, standing=Standing.AGREED):
        self.design, self.testing = plants.design("tanks_two_sensors"), False
        safety_filter = PaperFilter(self.design, 0, Fallback(self.design))
        rest = self.design.inputs.unscale_list(self.design.middle[1])
        self.step = Step(self.design, self, safety_filter, AGREEMENT, rest, standing)
        self.model_state, self.aim = self.design.middle[0], self.design.middle
        self.play()

    def read(self, monitor):
        expected = self.aim[0][:2] if monitor.prediction is None else monitor.estimator.expected
        return Sample(self.design.unscale(expected + self.off * self.design.reading_error), [], self.quality)

    def sensor_test(self, sample, monitor):
        return self if self.testing else None

    def play(self, off=0.0, quality=Reading.GOOD):
        self.off, self.quality = off, quality
        self.step.sense()
        self.mode = self.step.act(self.design.inputs.unscale_list(self.aim[1])).mode

    def cause(self, event):
        self.testing = event is Event.STANDSTILL
        if event is Event.OUTSIDE:
            self.step.monitor.estimator.state[-1] = 3
            self.step.monitor.prediction = self.design.steering.predict(
                np.full(len(self.aim[0]), 3.0), [0, 0]
            )
        for _ in range(AGREEMENT * (event is Event.HAS_FITTED_FOR_LONG)):
            self.play()
        off = {Event.WILD_READING: 2.5, Event.BREAK: 1.2}.get(event, 0.0)
        self.play(off, Reading.LOST if event is Event.UNCHECKED else Reading.GOOD)


def test_the_manuals_table_is_the_codes():
    assert {(before, event): (after, steers) for before, event, after, steers in ROWS} == TRANSITIONS


@pytest.mark.parametrize(("before", "event", "after", "steers"), ROWS, ids=lambda each: each.name)
def test_each_row_happens_in_a_step(before, event, after, steers):
    bench = Bench(Standing.RESUMED if before is Standing.RESUMED else Standing.AGREED)
    if before in (Standing.DISAGREED, Standing.ON_PROBATION):
        bench.cause(Event.BREAK if before is Standing.DISAGREED else Event.WILD_READING)
    assert bench.step.authority.standing is before
    bench.cause(event)
    assert (bench.step.authority.standing, bench.step.authority.steers) == (after, steers)
    assert bench.mode is (PlantMode.NETWORK if steers is Steers.NETWORK else PlantMode.EMERGENCY)


def test_a_second_wild_reading_is_a_break():
    bench = Bench()
    for event in (Event.WILD_READING, Event.FITS, Event.WILD_READING):
        bench.cause(event)
    assert bench.step.authority.standing is Standing.DISAGREED


def test_unchecked_steps_do_not_count_towards_agreement():
    authority = Authority(agreement=1)
    events = [Event.BREAK, Event.FITS, Event.UNCHECKED, Event.UNCHECKED, Event.FITS]
    assert [authority.note(event) for event in events] == [Steers.RETREAT] * 4 + [Steers.NETWORK]
