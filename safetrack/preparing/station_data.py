"""Each station's share of the whole plant's data.

What a station reads of others is a measured disturbance, within their limits. With a full state, its rows are also
identified against all other states and inputs of its neighbours, and what those can do is added to its noise.
"""

from dataclasses import replace

import numpy as np
from msgspec import structs

from safetrack.identification.problem import OutputProblem, Problem
from safetrack.logs.samples import Samples, Stretch
from safetrack.preparing.data import Notify, data_of, silently
from safetrack.preparing.designs import problem_of
from safetrack_common.errors import InputError
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.stations import StationScenario, stations_of
from safetrack_common.sets.polytopes import Matrix

# States and inputs against which a station is identified. Each costs two linear programs for each of its states,
# and adds to what the data must pin down.
_MANY, _TOO_MANY = 40, 96


def station_problems(
    scenario: Scenario, notify: Notify = silently, with_unread: bool = True
) -> dict[str, Problem | OutputProblem]:
    stations = stations_of(scenario)
    with_unread = with_unread and not scenario.by_outputs  # with outputs, the estimated bound covers them
    if with_unread:
        _check_width(stations, notify)
    whole = problem_of(scenario, data_of(structs.replace(scenario, station=None), notify))
    return {each.place.name: _share(each, whole, with_unread) for each in stations}


def _check_width(stations: list[StationScenario], notify: Notify) -> None:
    widths = [sum(each.sizes) + len(each.place.unread) + len(each.place.other_inputs) for each in stations]
    name, width = stations[int(np.argmax(widths))].place.name, max(widths)
    advice = (
        f"station {name} is identified against {width} states and inputs. List in each station.neighbours only those "
        "that act on it within a step"
    )
    if width > _TOO_MANY:
        raise InputError(f"{advice}: safetrack handles up to {_TOO_MANY}.")
    if width > _MANY:
        notify(f"{advice[0].upper()}{advice[1:]}, or the time to design grows faster than the plant.")


def _share(
    station: StationScenario, whole: Problem | OutputProblem, with_unread: bool
) -> Problem | OutputProblem:
    place, n, m = station.place, len(whole.measured), len(whole.inputs)
    # Positions among the whole plant's measured values, inputs and measured disturbances, in that order.
    unread = [*place.unread, *(n + each for each in place.other_inputs)] if with_unread else []
    acting = [*place.reads, *range(n + m, len(whole.names)), *unread]
    boxes = np.vstack([whole.measured.box, whole.driving.box])

    def driving(measured: Matrix, inputs: Matrix) -> Matrix:
        picked = [measured[:, each] if each < n else inputs[:, each - n] for each in acting]
        return np.column_stack([inputs[:, place.inputs], *picked])

    given: Samples | list[Stretch]
    if isinstance(whole, Problem):
        rows, own = whole.samples, place.measured
        given = Samples(
            rows.states[:, own],
            driving(rows.states, rows.inputs),
            rows.following[:, own],
            rows.places,
            rows.origins,
        )
    else:
        given = [
            replace(each, outputs=each.outputs[:, place.measured], inputs=driving(each.outputs, each.inputs))
            for each in whole.stretches
        ]
    told = structs.replace(
        station,
        limits=structs.replace(station.limits, d=boxes[acting].tolist() or None),
        labels=structs.replace(station.labels, disturbances=[whole.names[each] for each in acting]),
    )
    problem = problem_of(told, given)
    return replace(problem, unread=len(unread)) if isinstance(problem, Problem) else problem
