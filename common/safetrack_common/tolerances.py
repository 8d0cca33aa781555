"""Every tolerance and size limit. Distances are in scaled units, where the limits span [-1, 1].

The margins nest, so that round-off at one stage cannot undo the stage after it:
DESIGN_MARGIN > SOLVER_MARGIN > PLANNING_MARGIN > VERIFIER_MARGIN > MEMBERSHIP.
"""

DESIGN_MARGIN = 1e-6  # room that the design leaves between a successor and its target
SOLVER_MARGIN = 1e-7  # room that a per-step QP aims for
PLANNING_MARGIN = 1e-8  # room that its answer must have
VERIFIER_MARGIN = 1e-9  # room that the verifier demands
MEMBERSHIP = 1e-10  # how far outside a set a state may be and still count as in it

NOISE_INFLATION = 1e-6  # relative growth of W, so that noise at its corners leaves the model set solid
NOISE_FLOOR = 1e-9  # absolute growth of W, so that W = 0 does too
ROUND_OFF = 1e-14  # error of one simulated step, relative to the numbers in it
RANK = 1e-7  # singular values below this share of the largest count as zero
EQUILIBRIUM = 0.01  # how far a user's equilibrium may be from the one that we use
INDEX_RISE = 1e-9  # a smaller rise of the index J is round-off
TRUSTED_BREAKS = 0.01  # share of held-out samples beyond a noise bound, above which it is not trusted
# The default data.margin. A bound is tested with no more, so that raising it buys no trust.
USUAL_MARGIN = 1.1
USUAL_SAMPLES = 3000  # the default data.samples with limits.y: hidden states only show in a long stretch
# The default limits.d, in logged ranges on each side: so that the sets allow for a new extreme.
BEYOND_THE_LOG = 0.1
AGREEMENT = 30  # the default defence.agreement: steps with no break, after which the network is obeyed again
WILD = 2.0  # bounds, beyond which a lone reading is passed over. To pass over a lesser break would cause the next

SMALLEST_TERMINAL = 1e-3  # scale of a terminal set
HOLDING_ROOM = 1e-4  # that a set-point keeps to the edge of the safe set, beyond the noise

# Larger problems are refused at once: they would take many minutes or gigabytes, and none was tested.
MAX_STATES = 32
MAX_INPUTS = 16
MAX_LEVELS = 1_000_000
MAX_SAMPLES = 200_000
MAX_STEPS = 1_000_000
MAX_EQUILIBRIA = 64
MAX_TAU = 1_000
MAX_MAGNITUDE = 1e100  # of any number in a scenario, a log or a simulated state
