"""Which kind of safe set a plant with a measured state gets."""

from dataclasses import dataclass

from safetrack.geometry.polygons import area, outline, vertices_of
from safetrack.geometry.volume import share_of
from safetrack.identification.problem import NoDesign
from safetrack.synthesis.placement import Pair, central_equilibrium
from safetrack.synthesis.safe_sets.contractive import ContractiveSearch, worst_reach
from safetrack.synthesis.safe_sets.parts import carved_reach, carved_set, worth
from safetrack.synthesis.safe_sets.projection import Projector
from safetrack_common.sets.levels import Carved, Contractive, SafeSet, scaled_levels
from safetrack_common.sets.model_set import ModelSet
from safetrack_common.sets.polytopes import Polytope, Vector
from safetrack_common.tolerances import SMALLEST_TERMINAL

# Projection lists the vertices of a set of states and inputs, which multiply with each dimension.
_MAX_PROJECTED_STATES, _MAX_PROJECTED_INPUTS = 2, 3
_FULL = 0.99  # a share of the limits that is not worth improving on
_CLEARLY_LESS = 0.9  # of the carved set's share. A linear law that promises less is not worth its LPs
_FINE_PART = 4  # states, up to which carving comes near the largest set


@dataclass(frozen=True)
class Safe:
    certified: SafeSet
    reach: Vector
    share: float


def safe_set(model: ModelSet, states: Polytope, inputs: Polytope, projector: Projector | None) -> Safe:
    """The best safe set among the kinds that apply. With no projector it is never a polygon."""
    n, m = model.B.shape
    if (centre := central_equilibrium(model, states, inputs)) is None:
        raise NoDesign("no input within limits.u holds the plant still within limits.x")
    small = n <= _MAX_PROJECTED_STATES and m <= _MAX_PROJECTED_INPUTS
    polygon = projector.safe_set(states) if projector and small else None
    if polygon and (corners := vertices_of(states)) is not None:
        share = area(polygon.vertices) / area(corners[outline(corners, len(corners))])
        return Safe(polygon, reach_of(model, polygon), min(share, 1.0))
    found = [
        Safe(each, reach_of(model, each), share_of(states, each.polytope, centre[0]))
        for each in _candidates(model, states, inputs, centre)
        if each is not None
    ]
    if not found:
        raise NoDesign("we find no set within limits.x that the inputs are sure to keep the plant in")

    def value(safe: Safe) -> float:
        levels = scaled_levels(model, safe.certified.polytope, safe.reach, centre, SMALLEST_TERMINAL)
        return 0.0 if levels is None else worth(safe.share, levels.terminal)

    return max(found, key=value)


def _candidates(model: ModelSet, states: Polytope, inputs: Polytope, centre: Pair) -> list[SafeSet | None]:
    linear = ContractiveSearch(model, states, inputs, centre)
    if linear.promise > _FULL and (full := linear.safe_set(tuned=False)):
        return [full]
    carved = carved_set(model, states, inputs, centre)
    if len(model.A) > _MAX_PROJECTED_STATES and (
        carved is None or max(len(part.states) for part in carved.parts) > _FINE_PART
    ):
        return [linear.safe_set(tuned=True), carved]
    if carved is not None and linear.promise < _CLEARLY_LESS * share_of(states, carved.polytope, centre[0]):
        return [carved]
    return [linear.safe_set(tuned=False), carved]


def reach_of(model: ModelSet, safe: SafeSet) -> Vector:
    """How far towards each facet a step from the set can end, under the inputs that it is stored with."""
    if isinstance(safe, Contractive):
        return worst_reach(model, safe)
    if isinstance(safe, Carved):
        return carved_reach(model, safe)
    return safe.reach(model)
