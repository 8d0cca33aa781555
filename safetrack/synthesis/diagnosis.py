"""Why no design exists, in the user's terms, and what would help."""

import numpy as np

from safetrack.identification.problem import NoDesign, Problem
from safetrack_common.sets.model_set import ModelSet, authority

TOO_SLOW = "the plant is too slow to be brought to rest in a bounded number of steps"


def no_design(failure: str, model: ModelSet, problem: Problem) -> NoDesign:
    """Compares, for the state that is worst off, what pushes it about with what can push it back."""
    n, names, radius = len(model.A), problem.names, problem.states.radius
    noise, doubt, reach = model.noise, model.disturbance - model.noise, authority(model.A, model.B, n)
    decay = np.maximum(1 - np.abs(model.A).sum(axis=1), 0)
    worst = int((model.disturbance / (reach + decay + 1e-12)).argmax())
    name, unit = names[worst], 2 * radius[worst]
    facts = [
        f"In one step, the noise (limits.w) on {name} spans {noise[worst] * unit:.3g} and what the data leaves "
        f"unknown spans up to {doubt[worst] * unit:.3g} more, while a full swing of the inputs moves it by about "
        f"{reach[worst] * unit:.3g}, in a range of {unit:.3g}."
    ]
    growth = float(np.abs(np.linalg.eigvals(model.A)).max())
    if growth > 1.001 and doubt[worst] < growth - 1:
        facts.append(f"The plant is unstable: it can grow by {growth - 1:.1%} a step.")
    remedies = []
    if doubt[worst] > max(0.5 * noise[worst], 0.1 * reach[worst]):
        unknown = model.bounds[0].deviation(model.nominal)[worst, :-1]
        culprit = names[n + int(unknown[n:].argmax())]
        also = f", and over a wider range of {names[int(unknown.argmax())]}" if unknown.argmax() < n else ""
        remedies.append(f"more data, with more excitation of {culprit}{also}")
        if problem.model == "zonotope":
            remedies.append('defence.model = "exact"')
    if noise[worst] > 0.1 * reach[worst] and problem.noise is not None:
        remedies.append("a smaller limits.w, if it is overstated")
    if noise[worst] > 0.1 * reach[worst] and problem.stride is not None:
        remedies.append(
            "the output form, with limits.y, if the sensors are noisy or some states are not logged"
        )
    slow = failure.startswith(TOO_SLOW) or reach.max() < 1e-3
    if slow:
        key = "plant.dt" if problem.stride is None else "data.stride"
        remedies.insert(0, f"a longer step, in which the inputs do more ({key})")
    remedies.append(f"wider limits on {name} (limits.x) or on the inputs (limits.u)")
    error = NoDesign(
        f"no design exists: {failure}. {' '.join(facts)} What would help: {'; '.join(remedies)}."
    )
    error.longer_step = problem.stride is not None and (slow or noise[worst] > 0.1 * reach[worst])
    return error
