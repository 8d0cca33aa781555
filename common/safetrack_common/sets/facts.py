"""What a design says of itself."""

from safetrack_common.sets.polytopes import Matrix, Value


class Facts(Value, frozen=True):
    """What a design tells its user. The defence uses only `noise`, as a scale for its sensor checks and detectors."""

    samples: int
    model: str
    noise: Matrix  # W as [low, high] per state, or E per output, in the user's units
    safe_share: float  # volume of the safe set over that of X
    held_out_breaks: float | None  # for an estimated W, the share of held-out samples beyond it
    notices: list[str]  # where the design departs from what was asked
    held_out_fifths: list[float] | None = None  # that share in each fifth of the data, for a measured state
    order: int | None = None  # of an estimator, without its dead times
    dead_times: list[int] | None = None  # in steps, for each input
    band: Matrix | None = None  # [low, high] of each output that can be held
    drift_states: int = 0  # of an estimator, which follow its own states and come before its dead times
    doubts: list[str] | None = None  # what speaks against the design; None before format version 3
