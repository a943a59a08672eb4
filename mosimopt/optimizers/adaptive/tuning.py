"""The tuned numbers of the adaptive search, with their reasons. The ablation benchmark varies them.

Those of the models stand at the top of each module of ``mosimopt.models``.
A ``Range`` is that of a log-uniform draw. Lengths are in the unit cube, and distances between
objectives are shares of the front's range.
"""

from dataclasses import dataclass

Range = tuple[float, float]


@dataclass(frozen=True)
class Stages:
    """How the budget is cut into batches."""

    #: The first design has this many points beyond one a variable: enough for a linear model.
    n_initial: int = 12
    #: So many of them are simulated twice, to show the noise.
    n_initial_pairs: int = 5
    #: The first fit needs this many points with values, or this many if the run was cut short.
    least_points: int = 3
    least_points_if_cut: int = 10
    #: Where most calls give no values, the first design steps up to this far from those that did.
    outward_step: float = 0.15
    #: A small space is known in full once each design has given the same values so many times.
    census_replications: int = 2
    #: After ``N`` calls a batch has ``min(batch_share N, batch_factor N**batch_power)``. Small
    #: batches learn sooner, and large ones save fits.
    batch_share: float = 0.2
    batch_factor: float = 0.8
    batch_power: float = 0.75
    #: A batch grows by up to this factor, rather than leave a remainder too small to learn from.
    last_batch_growth: float = 1.3
    #: The share of the budget that replicates the answer afresh, so that selection cannot flatter.
    confirmation_share: float = 0.08
    #: Before that, this ratio of those calls tries out a provisional answer of so many solutions,
    #: which exposes those that only a model believes in.
    validation_ratio: float = 0.5
    n_provisional: int = 100
    #: Points that share their random streams. More cancel more noise. But a constraint needs its
    #: level and not just differences, and so more streams.
    stream_group: int = 12
    constrained_stream_group: int = 6
    #: So does an objective that is often at the end of its range, since few streams leave that end.
    bounded_stream_group: int = 3


@dataclass(frozen=True)
class Fitting:
    """How the models are kept up to date."""

    #: The first fits all tune the hyperparameters. Later, the calls must have grown by this factor.
    n_early_tunings: int = 4
    retune_growth: float = 1.35
    #: The weight of a point's distance behind the front in its discrepancy. At 0, far data bend
    #: the models as much as near ones.
    distance_weight: float = 1.0
    #: A variable's relevance is measured on the best third of the points, and at least so many.
    least_for_relevance: int = 20
    #: There is a cliff once so many points, expected within this distance of the front, have proved
    #: further behind it than this height. The models then learn its edge and not its foot.
    least_falls: int = 2
    cliff_top: float = 1.0
    cliff_height: float = 10.0


@dataclass(frozen=True)
class Comparison:
    """How points are ranked."""

    #: Standard errors added to an objective for a cautious choice, and taken off for an optimistic.
    caution: float = 0.5
    optimism: float = 1.5
    #: Standard errors by which a cautious choice stays clear of a constraint.
    back_off: float = 1.75
    #: A mean counts as at the end of its range within this share of a usual miss of that end,
    #: or within so many misses in all the calls: no fewer could be told from none.
    end_of_range: float = 0.02
    end_events: float = 12.0
    #: A search on a model is drawn to where it errs most. So caution grows, up to this factor, past
    #: the usual error: a margin above a quantile of the errors at the best points.
    max_caution_growth: float = 8.0
    usual_error_quantile: float = 0.75
    usual_error_margin: float = 1.3
    #: A failure probability is tolerated up to a half, less this for each unit of caution.
    failure_caution: float = 0.15
    #: The dominance cone is widened by this slope, or noise would fill the front with flat ends.
    slope: float = 0.01
    #: The cone charges for values up to this far, so that a clear lead survives a wrong scale.
    cone_reach: float = 5.0
    #: The best point in an objective is the best overall among those within so many standard errors
    #: of its lowest value. Its lead must also be this share of what it costs in the others.
    end_errors: float = 1.0
    end_slope: float = 1e-3
    #: A value that a gap of this factor parts from the rest of a front does not set its range.
    detachment: float = 100.0
    #: A lead is in doubt if it is bought at a price of this many standard errors, and at least the
    #: least price. It must then stand out by this many errors a unit of price, up to a limit.
    price_errors: float = 5.0
    least_price: float = 0.25
    errors_per_price: float = 4.0
    max_lead_errors: float = 3.5
    #: The weights of the leader's and its rival's standard errors in the error of that lead.
    lead_error_weights: tuple[float, float] = (0.7, 0.3)
    #: The front's range is first taken between these quantiles, which stragglers leave alone.
    range_quantiles: tuple[float, float] = (0.1, 0.9)
    #: It is at least this share of the objective's spread, so that a collapsed front can recover.
    least_range: float = 0.5
    #: Errors are measured at so many of the best points, and the outputs' spread at so many.
    n_for_errors: int = 60
    n_for_spread: int = 30
    #: A violation is measured in this many spreads of its constraint, or in the least scale.
    constraint_spreads: float = 3.0
    least_constraint_scale: float = 0.1
    #: For speed, runners-up are ranked against so many points of a front, and so many are spread.
    max_reference: int = 100
    max_spread: int = 2000


@dataclass(frozen=True)
class Evolution:
    """The search on the models, which costs no simulator calls."""

    #: The sizes of the populations, and the generations after each batch.
    n_archive: int = 60
    n_cautious: int = 80
    n_optimistic: int = 30
    n_generations: int = 4
    #: Scattered points join them, in case the new models favour another place.
    n_immigrants: int = 30
    #: Each end of the front has so many more children, since a single point must carry it outwards.
    n_end_children: int = 4
    #: For speed, only so many of the best observed points compete.
    max_observed: int = 3000
    #: The shares of children by a difference of mates (Storn and Price 1997), and by that or a
    #: Gaussian jump. The rest are uniform crossovers.
    differential_share: float = 0.45
    differential_or_jump_share: float = 0.9
    difference_scale: Range = (0.2, 1.2)
    #: A difference often joins a mate to the nearest of so many, to follow the local shape.
    n_rivals: int = 4
    #: The expected number of variables that a jump moves is at least this. Its chance to move each
    #: is drawn up to this, so that all move in many jumps.
    least_moved: float = 0.5
    max_move_chance: float = 2.0
    #: A jump's least and greatest length. It also spans this share of a discrete cell.
    least_jump: float = 0.003
    max_jump: float = 0.5
    cell_jump: float = 0.7
    #: The share of gradient steps that serve one objective alone, which stretches the front.
    single_objective_share: float = 0.1
    #: The chance that a gradient step leaves a discrete variable alone, since rounding spoils it.
    hold_discrete: float = 0.7
    #: A constraint takes part in a gradient step within this many standard errors of its limit.
    active_errors: float = 2.0
    descent_step: Range = (0.01, 0.6)
    #: A step is divided by this power of its length, so that it shrinks only slowly near the front.
    descent_damping: float = 0.3


@dataclass(frozen=True)
class Shares:
    """The shares of a batch by kind of proposal. Probes get the rest.

    *Maturity* rises from 0 to 1 with the calls, since a small budget is better spent on probes.
    *Convergence* is the maturity times how well the front is known. The better that is, the more
    of a batch looks for a better front.
    """

    mature_calls: int = 1000
    #: The standard error of the front at which more probes start to add little.
    converged_error: float = 0.005
    #: Anywhere in the space: always, with convergence, and while the objectives show no signal.
    scatter: float = 0.06
    scatter_converged: float = 0.18
    scatter_without_signal: float = 0.5
    #: Around isolated good points, in full once there are enough calls to tell basins apart.
    basins: float = 0.06
    basins_calls: int = 400
    basins_converged: float = 0.12
    #: Far from the ends of the front. These matter most early, and fall after so many calls.
    ends: float = 0.1
    ends_calls: int = 200
    #: On lines through two points of the front, growing as the basins do, and falling once mature.
    bridges: float = 0.06
    #: Mutants: with maturity, and up to a limit also with the models' failure to predict them,
    #: with their own success, with convergence, and with the front's roughness.
    mutants: float = 0.04
    mutants_missed: float = 1.5
    mutants_successful: float = 0.6
    mutants_converged: float = 0.15
    mutants_rough: float = 0.4
    max_extra_mutants: float = 0.6
    #: The front is rough from the first to the second of these ratios of the models' variance to
    #: the noise. The noise counts as at least this.
    roughness: tuple[float, float] = (0.1, 0.3)
    least_noise: float = 0.04
    #: The most that these five kinds take together.
    max_total: float = 0.9
    #: The most that replications of surprisingly good points take, before the others.
    surprises: float = 0.1


@dataclass(frozen=True)
class Success:
    """How probes and mutants are scored."""

    #: A point advances the archive's front by its lead after so many standard errors of caution, up
    #: to a limit, so that one jump does not decide.
    lead_caution: float = 1.0
    max_lead: float = 0.3
    #: A smaller advance for each call is no success.
    least_advance: float = 6e-4
    #: A mutant was mispredicted if its sample mean is off by this many standard errors, and beyond
    #: that by this share of its distance behind the front, and at least by the tolerance.
    miss_errors: float = 3.0
    miss_share: float = 0.25
    miss_tolerance: float = 0.03
    #: The models have flattered points by what their errors exceed this distance, and this share of
    #: the lead over the front that they promised.
    least_flattery: float = 0.005
    lead_share: float = 0.25
    #: So many standard errors of that in the validation show that polishing finds only the models'
    #: errors. The answer is then made of observed points.
    refuting_errors: float = 2.0
    #: The record fades by this factor with each batch. Each kind also has so many idle calls on it.
    memory: float = 0.85
    idle_calls: float = 5.0


@dataclass(frozen=True)
class Acquisition:
    """The probes around the front."""

    #: The shares of their parents from the cautious front, the optimistic one and the archive.
    parent_shares: tuple[float, float, float] = (0.55, 0.2, 0.25)
    #: Parents come from a population's best points: at least so many, even if some are dominated.
    least_parents: int = 8
    #: A few parents come from so many of them, which are spread furthest apart.
    parent_pool: int = 20
    #: Mates are the best one in so many observed points, at least so many, and some of the front.
    mates_one_in: int = 5
    least_mates: int = 20
    n_front_mates: int = 30
    #: A probe is chosen among so many candidates: a parent and its children.
    n_candidates: int = 10
    #: A child's least jump. A shorter one would teach no more than a replication.
    least_jump: float = 0.03
    #: The shares of probes chosen by variance reduction, by uncertainty, and at random in case the
    #: models are wrong.
    rule_shares: tuple[float, float, float] = (0.5, 0.4, 0.1)
    #: The share of probes that are simply promising points of the optimistic front.
    optimistic_share: float = 0.12
    #: Replications a probe, with and without noticeable noise. Some keep the noise model current.
    #: A noisy run has them at these numbers of calls. The peak tells a rough output from a noisy
    #: one.
    noisy_replications: tuple[float, ...] = (1.15, 2.2, 2.2, 1.15)
    replication_calls: tuple[int, ...] = (150, 500, 1000, 2000)
    quiet_replications: float = 1.02
    #: Noise is noticeable from this ratio to the models' variance.
    noticeable_noise: float = 0.1
    #: Noisy runs replicate rather than probe more points a batch than this, which keeps fits cheap.
    #: They do so only while a probe's mean keeps this ratio of noise to the models' variance.
    max_probes: int = 60
    least_noise_ratio: float = 2.0
    #: Uncertainty counts up to this many noise deviations behind the front, after this many
    #: standard errors of optimism.
    nearness: Range = (0.3, 3.0)
    nearness_optimism: float = 1.0
    #: Variance reduction is summed over a sample of so many comparisons.
    n_comparisons: int = 100
    #: A constraint is undecided within this many standard errors of its limit.
    undecided_errors: float = 4.0
    #: A point that fails more probably than this is not expected to reduce any variance.
    max_failure: float = 0.65


@dataclass(frozen=True)
class Exploration:
    """The proposals that look for what the models have missed."""

    #: A point is replicated again if it beats the models by this many standard errors, or by the
    #: least number and more than this quantile of all points. It takes at most one in so many of
    #: the calls for that.
    surprise: float = 2.3
    least_surprise: float = 0.7
    surprise_quantile: float = 0.97
    surprise_one_in: int = 3
    #: So is one that is worse than them by so many deviations, if they put it this near the front.
    shock: float = 8.0
    shock_nearness: float = 0.3
    #: Where calls can fail, a proposal is drawn from so many, by the square of its chance to work.
    #: That chance counts as at least this, since the models may be wrong.
    n_tries: int = 5
    least_chance: float = 0.15
    #: Most mutations have a long step, to leave a local front. The others refine.
    long_mutation_share: float = 0.7
    long_mutation: float = 0.2
    short_mutation: Range = (0.003, 0.2)
    #: Some mutants are crossovers with one of the best points, to join what mutations have found.
    #: The second share is for a rough front, where only exact values carry over.
    crossover_shares: tuple[float, float] = (0.2, 0.6)
    crossover_rate: float = 0.4
    n_crossover_mates: int = 100
    #: A move from an end of the front is the best of so many, by so many standard errors of
    #: optimism. It shifts one variable by a uniform distance in this range.
    n_end_moves: int = 10
    end_optimism: float = 2.0
    end_shift: tuple[float, float] = (0.2, 0.9)
    #: A point on a line is the best of so many. This share of them lies outside the line's two
    #: points, by up to this share of their distance.
    n_lines: int = 10
    outward_share: float = 0.4
    line_reach: float = 0.5
    #: Basins are sought among so many points. The worst loses this share of its merit, and the
    #: chance of a point is this power of its merit, which leaves a few likely ones.
    max_basin_points: int = 1000
    basin_rank_penalty: float = 0.7
    basin_sharpness: int = 8
    #: A step there, as a share of the distance to the nearest better point.
    basin_step: Range = (0.1, 0.5)


@dataclass(frozen=True)
class Reporting:
    """The choice of the answer, and its error bars."""

    #: The population of each generation that polishes the front. Small ones converge cheaply, and
    #: large ones fill the gaps. A provisional answer takes every other one, and not the last.
    polishing: tuple[int, ...] = (100,) * 10 + (200,) * 5 + (400,) * 2
    last_polishing: int = 800
    #: The solutions are chosen to cover a front of so many points.
    n_dense: int = 1500
    #: The cone's slope for the answer, over that of the search. A lattice's ends are real
    #: trade-offs more often than a continuum's.
    slope_ratio: float = 1.2
    lattice_slope_ratio: float = 0.3
    #: What streams share is averaged over their number, with this margin for its unknown size.
    shared_noise_margin: float = 1.2
    #: Below so many streams the margin grows, by up to this much.
    few_streams: int = 25
    max_few_streams_margin: float = 3.0
    #: At least this share of that growth is taken to vary along the front.
    few_streams_variation: float = 0.5
    #: An error of the models' form has this share of their variance, and persists over this share
    #: of the front.
    bias_share: float = 0.4
    bias_length: float = 0.2
    #: Against fresh replications, the noise model counts as so many degrees of freedom.
    noise_level_dof: int = 10
    #: The data vouch for a solution if it keeps each limit at this one-sided level. Below the
    #: least level it is left out.
    vouching_level: float = 0.95
    least_level: float = 0.75
    #: The stopping hint asks how much better the front is if all is better by so many errors.
    headroom_errors: float = 2.0
    #: Corrections are evened out by the least of these shares that keeps so much of a front.
    dampings: tuple[float, ...] = (0.0, 0.3, 0.6, 1.0)
    least_nondominated: float = 0.95


@dataclass(frozen=True)
class Outline:
    """The boxes around the near-optimal designs."""

    #: How far behind the front a near-optimal point may be.
    tolerance: float = 0.02
    #: They are sought among so many variations of the front, with this least jump.
    n_trials: int = 1500
    least_jump: float = 0.01
    #: A box is halved at most so many times, if it has so many points, and is padded at the end.
    depth: int = 4
    least_to_halve: int = 20
    padding: float = 0.01


@dataclass(frozen=True)
class Tuning:
    """All groups."""

    stages: Stages = Stages()
    fitting: Fitting = Fitting()
    comparison: Comparison = Comparison()
    evolution: Evolution = Evolution()
    shares: Shares = Shares()
    success: Success = Success()
    acquisition: Acquisition = Acquisition()
    exploration: Exploration = Exploration()
    reporting: Reporting = Reporting()
    outline: Outline = Outline()
