"""The tuned numbers of the adaptive search.

Lengths are in the unit cube, and distances between objectives are shares of the front's range.
"""

# Stages

#: The calls grow by the same factor in each batch, so as to reach the budget in about this many.
N_BATCHES = 30
#: No batch is smaller than this share of the budget's square root.
FIRST_BATCH = 0.2
#: A run without a budget is paced as if it had this one.
USUAL_BUDGET = 10_000
#: This share of the budget is kept for trying out the solutions.
CLOSING_SHARE = 0.08
#: If they are worse than predicted by this much on average, only tried designs are returned.
REFUTING_MISS = 0.02
#: The share of designs that are repeated because they surprise, with noise and without.
CHECKS, EXACT_CHECKS = 0.1, 0.02
#: The share of calls that explore grows from 0 to this over the first ``MATURE_CALLS``.
EXPLORATION, MATURE_CALLS = 0.3, 200
#: The share of exploring moves that are short, and the pleasant surprises that they start from.
SHORT_MOVES, N_SURPRISES = 0.4, 5
#: The shares of long moves that take values from elsewhere on the front, and that pass its ends.
CROSSOVER, PAST_ENDS = 0.25, 0.2
#: The designs that share a random stream grow by this factor with the square root of the calls.
SHARING = 0.3
#: The groups stay small enough for this many streams to fall into any tail that is measured.
TAIL_STREAMS = 10
#: The models are tuned again when the calls have grown by this factor.
RETUNE_GROWTH = 1.4

# Comparing points

#: The standard errors that caution adds to the objectives, and that optimism takes off.
CAUTION, OPTIMISM = 0.5, 1.5
#: A cautious point stays this many standard errors clear of a limit.
BACK_OFF = 2
#: A limit at the end of an output's range is moved in by this share of a near miss.
END_OF_RANGE = 0.02
#: A trade-off counts only if it gains at least this much for a unit of loss.
SLOPE = 0.01
#: An objective's scale is at least this many of its standard errors.
RESOLUTION = 10
#: A distance beyond which all points are simply far.
FAR = 10.0

# The maximiser

#: The size of the cautious population, and the generations that it evolves after each batch.
POPULATION, N_GENERATIONS = 80, 4
#: The chance that a local search starts again at a random point after a batch.
RESTART = 0.15
#: For the answer it grows to ``DENSITY`` points a solution, and ``N_DENSE`` at most.
DENSITY, N_DENSE = 10, 1000
#: The generations that this takes.
N_POLISHING = 16
#: The shortest and the longest step.
STEP = (0.003, 0.5)

# The acquisition function

#: The joint draws of the models, and the most distinct picks in a noisy batch.
N_DRAWS, MAX_PICKS = 128, 60
#: How far targets scatter around the front, and the share of them that aim at one of its ends.
TARGET_SPREAD, END_SHARE = 0.2, 0.25

# Calls that are set aside

#: A penalty is this many times further from the best value than any ordinary value.
PENALTY_GAP = 1e3
#: A corrupt reading leads all others by this many deviations of the noise.
CORRUPTION = 10
