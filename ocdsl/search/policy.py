"""The search's policy: every budget, tolerance and count that steers it, in one frozen value.

Work is counted from IPOPT's iterations and the subproblem's size. A unit is roughly a second of one core.
"""

from typing import NamedTuple


class Budgets(NamedTuple):
    usual: float = 1.0
    """Spent on further starts whenever starts disagree. It is about what starting Python costs."""
    doubtful: float = 3.5
    """Spent while a cell that could hold the answer has had its best optimum from few starts."""
    confirming: float = 5.0
    """Starts that agree, but were few, are confirmed up to here."""
    rugged: float = 7.0
    """Spent if the doubt remains, since rare optima are then likely."""
    rescue: float = 7.0
    """For the full grid, if the coarse one gave nothing feasible."""
    most: float = 35.0
    """Ends even a tree that is not exhausted, so that every solve ends."""
    last_stage: float = 7.0
    """Left for the search round the winner, however much came before."""
    ceiling: float = 49.0
    """With all last stages."""
    between_pauses: float = 5.0
    """A long search stops this often to verify its best, so that an interruption loses little."""
    pause_share: float = 1 / 3
    """Of the time that is left, likewise."""
    least_pause_seconds: float = 0.2
    """Keeps those pauses from taking all of the last moments."""
    small_model: int = 6
    """Budgets grow with the square of the states beyond this many, as a solve's work does."""
    lost_solve: float = 1.0
    """What a crashed solve counts as, so that crashes too use the budget up."""


class Starts(NamedTuple):
    first: int = 6
    """One of each kind."""
    batches: tuple[int, int] = (4, 8)
    """Launched at once, for one needy cell and for several. Enough to keep the workers busy."""
    enough_overall: int = 12
    """Agreeing starts that settle the whole problem."""
    enough_for_level: int = 2
    """Bands leave an optimum little room to differ."""
    enough_for_case: int = 3
    enough_to_give_up: int = 8
    """It takes more to give up a whole case as out of reach than to confirm an optimum."""
    on_disagreement: int = 10
    """For each unit of a cell's weight."""
    most_for_rival: int = 40
    most: int = 300
    confirmations: int = 3
    clear_share: float = 1 / 3
    """A best optimum that draws fewer starts than these two suggests rarer and better ones."""
    alike: float = 0.015
    """Costs that differ by less, relatively, count as one optimum: a coarse grid cannot rank them."""
    most_blurred: float = 0.06
    """However much the grid is known to misjudge, costs further apart are two optima."""
    blur_share: float = 1 / 3
    """Of that misjudgement, within which optima are one."""
    alike_distance: float = 0.1
    """Starts that miss a cell by distances this close, relatively, ended at one point."""
    rivals: int = 6
    """Cells of levels, beside the best plateau, that get further starts."""
    leaders: int = 4
    """The best answers, of which variations serve as starts."""
    leading_weight: float = 3.0
    """A cell's share of the starts: the whole problem and the best plateau get most..."""
    doubtful_weight: float = 2.0
    case_weight: float = 1.0
    rival_weight: float = 0.5
    inner_weight: float = 0.3
    """...and least a cell above an open `cases`, where a better optimum only lowers a bound that cuts nothing."""
    rescues: int = 8
    """Starts on the full grid, two at a time."""


class Branching(NamedTuple):
    in_flight: int = 4
    """Solves under way at once. Their results are read in order, so the number of workers changes nothing."""
    coarse_margin: float = 1e-5
    fine_margin: float = 1e-7
    """How far inside each edge a solve stays: ten times its tolerance."""
    widening: float = 30.0
    widest_margin: float = 1e-3
    """A replay that lands outside gets a wider margin, until that would cost more than it is worth."""
    near_miss: float = 0.03
    """A cell that a coarse grid misses by less may be within the full grid's reach."""
    same_value: float = 1e-5
    """Values this close, relative to their size and scale, are one optimum and grow no new branches."""
    fine_scale_share: float = 0.01
    """The full grid's tighter solves tell values apart at this share of the scale."""
    least_gain: float = 1e-7
    """A cell must promise this much, relatively, or it is only a tie."""
    tie: float = 1e-6
    """Costs this close, relative to their size and scale, are one as far as IPOPT can tell."""
    tie_of_grain: float = 1e-4
    """Nor do they differ by more than this share of the least change that the model cares about."""
    tolerance_gain: float = 1e-5
    """About the most that a cost can gain, relatively, from the constraints' tolerance."""
    same_point: float = 1e-3
    """Trajectories this close can share their multipliers."""
    least_scale: float = 0.03
    """A final solve takes its start's scales, but no less than this share of the sampled ones."""
    coarse_rounding: float = 1e-6
    coarse_defect: float = 1e-4
    coarse_gaps: tuple[float, float] = (3e-6, 1e-4)
    """A coarse solve is only that exact, so its edges, defects and misses are judged that loosely."""
    cells_per_dive: int = 20
    """Rounding a relaxation gives an early answer to cut against. More often, it costs more than it cuts."""


class Promoting(NamedTuple):
    """Which coarse answers are solved on the full grid."""

    at_once: int = 2
    rounds: int = 20
    solves: int = 60
    """In one round, with all that it branches into."""
    same: float = 1e-3
    """Costs this close, relatively, are the same to a user."""
    confirmed: float = 1e-3 / 3
    """The full grid has given a cost twice if two are this close."""
    repeat: float = 2e-4
    """A finding this close to a promoted one, in its cell, is that one again."""
    close: float = 0.02
    """Other optima of one plateau this near may be in the wrong order."""
    siblings_when_confirmed: int = 2
    siblings: int = 6
    siblings_when_rugged: int = 8
    """How many of those are tried."""
    shift_allowance: float = 2.0
    """What the full grid changed on the best answer, it may change twice over on others."""
    gain_allowance: float = 3.0
    """Times what the full grid gained on a beaten plateau: how much dearer a cell may look and still be explored."""
    misjudged: float = 0.01
    """A rugged search moves to a finer grid if the best cost shifted by more."""
    carried_leaders: int = 8
    carried_slack: float = 0.25
    """What that grid starts with."""
    aside_iterations: int = 40
    """For the runner-up in the table of plateaus, which must not cost much."""


class Sampling(NamedTuple):
    samples: int = 96
    """Simulations, which cost far less than one solve."""
    coarse_steps: int = 40
    """Controls in the search. Fewer miss narrow manoeuvres, and more only cost time."""
    least_saving: float = 1.8
    """A coarse grid is worth having if the full one has this many times its steps."""
    coarse_error: float = 2e-2
    """The sum over its steps of the errors that a coarse grid may make, relative to the states' scales..."""
    accurate_percent: float = 30.0
    """...on this share of the trial trajectories: the wild ones do not matter."""
    trials: int = 6
    substeps: tuple[int, ...] = (1, 2, 3, 4, 6, 8)
    blind_substeps: int = 4
    """If no trial stays finite."""
    pilot_steps: int = 1500
    """A finer grid is thinned for sampling."""
    full_grid: float = 4.0
    """A search that needs a finer grid takes the full one if that is at most this much finer."""
    next_grid: float = 2.5
    next_rung: float = 6.0
    direct_leap: float = 10.0
    """A polish gets to a grid more than this much finer by way of grids that grow by the two factors above."""
    most_spread: float = 10.0
    """Samples may widen a scale that the model gives by this much: beyond, they have blown up."""
    standing: float = 1e-6
    """An unknown that moves this little beside the others says nothing of its scale."""
    violation_weight: float = 2.0
    """Against the cost, in ranking samples: feasibility is the harder to find."""
    wave_share: float = 0.25
    bang_share: float = 0.25
    gentle_share: float = 0.3
    """Of random controls: square waves for resonance, the bounds for time-optimal moves, and small ones."""
    wave_cycles: tuple[float, float] = (0.5, 12.0)
    switch_counts: tuple[int, ...] = (0, 1, 1, 2, 3, 5, 9)
    retimed_share: float = 0.35
    """Of variations: the same moves, sooner or later. Optima often differ in when they act."""
    varied_stretch: tuple[float, float] = (0.05, 0.3)
    """The half-width of what a variation changes, as a share of the horizon."""
    beside: float = 0.02
    """A start aims this far from a waypoint, since a distance or an angle has no derivative on it."""


class Sizing(NamedTuple):
    """How large an unknown without bounds is taken to be."""

    off_centre: float = 0.53
    """The middle itself is too often a point of symmetry, where nothing pulls."""
    reach: float = 2.0
    """Times the usual distance of the model's numbers."""
    levels: float = 3.0
    """Or so many levels of its floor."""
    push: float = 3.0
    """Times the constant control that just moves the states far enough: a real control must also brake."""
    early_part: int = 8
    """A control is also sized over this part of the horizon, before an instability can amplify it."""
    loose: float = 10.0
    """Bounds are loose if that part of them already moves the states far enough."""
    loose_horizon: float = 20.0
    """Bounds that differ by this factor say little."""
    spare_time: float = 1.5
    horizon_range: tuple[float, float] = (0.4, 4.0)
    horizon_steps: int = 24
    horizon_doubt: float = 30.0
    """The horizon that balances haste and effort replaces the first estimate if they differ by this factor."""


class Levels(NamedTuple):
    """The search round the winning plateau."""

    rounds: int = 12
    least_gain: float = 1e-4
    """Another round follows one that gained this much, relatively."""
    leaps: int = 9
    """Each twice as far. A reward can outgrow its price only beyond a hump."""
    polls: int = 20
    fine_neighbours: int = 8
    """Plateaus next to the winner that get the full grid, if the coarse one is blind there."""
    most_polls: int = 400
    """NOMAD's evaluations for each level, if the tree was cut short."""


class Pinning(NamedTuple):
    coarse_work: float = 14.0
    one_search: float = 14.0 / 3
    fine_work: float = 5.0
    patience: int = 3
    """Searches in a row that may find nothing better."""
    cheap_work: float = 4.0
    cheap_patience: int = 9
    """Where searches are cheap, more of them cost nothing."""
    clear_gain: float = 0.02
    clear_approach: float = 0.9
    """What counts as better: in the cost, relatively, or as a share of the infeasibility."""
    added_points: int = 2
    missing_share: float = 0.5
    """Λ grows where more of the subproblems miss."""
    first_step: float = 0.3
    """Of the reach: long enough to leave a plateau."""
    leaping_step: float = 3.0
    """With events the search starts from the smooth optimum, which may lie far from any reward."""
    one_search_of_events: float = 1.5
    closing_steps: tuple[float, ...] = (0.06, 0.012, 0.0024, 0.00048)
    """Where the levels are hidden, NOMAD must creep to the edge itself."""
    coarse_frame: float = 1e-2
    fine_frame: float = 1e-3
    polls: int = 60
    spare_polls: int = 20
    """NOMAD's evaluations for each variable, and beyond that."""
    sampled_ends: int = 48
    reach_percentiles: tuple[float, float] = (3.0, 97.0)
    least_reach: float = 0.3
    """Of the scale, since samples can all end in one place."""
    widest_reach: float = 30.0
    """Random controls stay far inside what can be reached."""
    sampled_starts: int = 4
    random_starts: int = 8
    waypoint_starts: int = 3
    glances: int = 200
    promising_starts: int = 4
    """The Mayer cost takes no subproblem, so many points are glanced at, and the best few tried."""
    pin_weight: float = 1e3
    """Of the squared, scaled distance from the pins, under relaxed pinning."""
    missed: float = 0.02
    """A segment that ends further from its pins, relative to their scales, is tried from another start."""
    margin: float = 1e-6
    pin_reached: float = 1e-7
    constraint_met: float = 1e-5
    """A subproblem is only that exact."""


class Baselines(NamedTuple):
    blackbox_seconds: float = 120.0
    blackbox_polls: int = 20_000
    """It would otherwise never end."""
    blackbox_step: float = 0.2
    blackbox_frame: float = 1e-6


class Refinement(NamedTuple):
    rounds: int = 16
    most_steps: int = 50_000
    most_with_events: int = 4000
    """There all steps are halved at once, since they stay equal."""
    poor_integration: float = 3e-3
    """A proof or a schedule whose states or integrals are further off is sought again, with each step in parts."""
    fine_integration: float = 1e-4
    substeps: tuple[int, int] = (4, 64)
    """The error that those parts aim at, and the least and the most of them."""
    most_pieces: int = 8
    """Of one step in one round: the estimate of its error is rough."""
    finest_gain: float = 1e-5
    """Held controls converge slowly, so the objective is never pursued further than this, relatively."""
    safety: float = 3.0
    path_safety: float = 2.0
    """A round aims this far below the tolerance, so that it need not be repeated."""
    negligible: float = 1e-3
    """Steps whose error is that share of the worst take no share of the tolerance."""
    control_gain: float = 6.0
    """A round cuts what holding the controls loses by this factor."""
    margins: tuple[float, ...] = (1e-6, 1e-5, 1e-4, 1e-3)
    """Tried in turn, until the error that is left changes no jump."""


class Rescaling(NamedTuple):
    """A further search, in the scales of the answer."""

    rounds: int = 4
    misfit: float = 300.0
    """Scales that are this many times too large call for one."""
    room: float = 4.0
    """Times its reach in the answer: the size that an unknown with loose bounds then gets."""
    penalty_ratio: float = 1e3
    """A term that can change by this many times the rest of the cost is a penalty."""
    lowered_ratios: tuple[float, ...] = (1e2, 1e4)
    """What that ratio is lowered to, in turn while the answer pays the penalty."""
    on_bound: float = 1e-6
    """A penalised unknown that is this near a bound, relatively, is put on it."""


class Rewritten(NamedTuple):
    """Answers on their way back from a rewritten problem."""

    same: float = 1e-5
    """The model bears one out if its cost differs by less, relatively."""
    judging_share: float = 0.1
    """Of the time, for judging them while the search goes on."""
    plateaus: int = 5
    """Brought back for the summary's table."""


class Proving(NamedTuple):
    gap: float = 1e-6
    gap_with_switches: float = 1e-4
    """What counts as the global optimum, unless the user says."""
    work: float = 5.0
    """A proof that takes more gives way to the search, which is quicker to find a good answer."""
    seconds: float = 120.0
    least_seconds: float = 5.0
    """Without a time limit HiGHS stops that long after the run began, but has at least this long for each search."""
    dives: int = 4
    """Single plateaus that are tried before any range of levels is solved."""
    samples: int = 6
    """A convex problem needs them only for its scales."""
    margin: float = 1e-7
    least_margin: float = 4e-9
    """For a last solve, if the margin is what keeps the gap open. The judge rounds at 1e-9."""
    grace: float = 1.5
    """HiGHS is taken to hang after this many times its seconds, since they are only a request."""
    runners_up: int = 24
    """Plateaus next to the best whose bounds are compared, to choose a second one for the summary's table."""


class Switching(NamedTuple):
    """The search for a schedule. Its work is counted in simulated steps."""

    width: int = 3000
    """Plans that a beam keeps on each step."""
    first_width: int = 200
    """For a first plan, before anything else is known."""
    usual_steps: int = 150
    """On longer grids the beam narrows with the root of their length: small steps need less foresight."""
    most_modes: int = 32
    """With more on one step, a plan changes one group of controls at a time."""
    cost_to_go_weights: tuple[tuple[float, float], ...] = ((1.0, 1.0), (0.1, 10.0), (3.0, 0.0), (0.01, 100.0))
    """For each beam, how much the curvature weighs, and how well later controls are trusted to correct an error."""
    stretches: tuple[float, ...] = (1.03, 1.08, 1.15, 1.25, 1.4, 1.7)
    """Of a free horizon. A schedule needs longer than its relaxation."""
    most_growth: int = 8
    variants: int = 3
    variation: float = 1.0
    at_limits: float = 0.3
    """Later beams also try continuous controls at random: within so many scales, and by this much more at a limit."""
    distinct: tuple[float, float] = (1.4, 1.0)
    """Plans that end a step close together are merged until this many times the width remain; and with variants."""
    tangents: tuple[float, ...] = (0.5, 1.0)
    tangent_nodes: int = 50
    """HiGHS gets the model's tangents at these shares of each mode's controls: a secant, then the slope itself."""
    miss_price: float = 30.0
    miss_toll: float = 0.1
    """What a constraint costs, in the cost's scale: for each of its own scales that it is missed by, and at all."""
    spring: float = 30.0
    """The penalty on a squared violation, in the cost's scale, where continuous controls can make up for it."""
    moves: int = 1200
    """Changes to a schedule that are simulated at once."""
    longest_window: int = 3
    shifts: tuple[int, ...] = (1, 2, 3, 5, 8)
    leaders: int = 3
    """Plans of each beam from which the local search starts."""
    work: float = 9e4
    """For each step of the grid."""
    solves: int = 8
    """With continuous controls, the schedules that IPOPT gets at once."""
    patience: int = 3
    """Such rounds in a row that may find nothing better."""
    judged_steps: int = 2500
    """With events and nothing but the schedule to choose: plans times steps that the judge tries near the best."""
    reopenings: int = 4
    """Rounds in which schedules near the best are solved with their levels and phases left open, while that gains."""
    solver_work: float = 6.0
    iterations: int = 60
    least_gain: float = 1e-7
    near_estimate: float = 1e-4
    """Within this of the relaxation, relatively, there is nothing left to find."""


class Listing(NamedTuple):
    """Where the assignments are few, all are tried."""

    judged_steps: int = 5000
    """Plans times steps that the judge scores, for a proof."""
    simulated_steps: int = 1_000_000
    """Schedules times steps that are simulated at once."""
    solved: int = 64
    """Schedules that each get a subproblem, or with nothing else to choose, a verdict."""


class Arcs(NamedTuple):
    """The search over sequences of events."""

    starts: int = 6
    most_starts: int = 30
    """More follow while nothing is feasible, or the best has been found only once."""
    usual_work: float = 6.0
    most_work: float = 30.0
    """The first ends the search for something better, and the second the search for anything at all."""
    final_work: float = 6.0
    building: float = 0.03
    """What it takes to build a sequence's subproblem."""
    least_steps: int = 3
    """For an arc, since it may grow."""
    collapsed: float = 3e-4
    """An arc that takes less of the horizon wants to vanish, or to change places."""
    seed_length: float = 0.02
    """Of an arc that is put in."""
    hops: tuple[int, ...] = (1, 4, 16)
    """An event that presses on a fixed node is tried beyond this many."""
    reach: int = 3
    """Levels that a detour may go out of its way."""
    moves: int = 40
    iterations: int = 60
    """For each of those. Most lead nowhere, and one that pays converges soon."""
    second_chances: int = 3
    """For a neighbour that has only ever been missed: that says more of its starts than of its reach."""
    slide_samples: int = 80
    leaders: int = 2
    """The best sequences, of which all neighbours are tried."""
    repairs: int = 12
    """In a row, that gain nothing."""
    hope: float = 4.0
    """Repairs go on only if so many more that gain as much as the last would beat the best."""
    longest_step: float = 1.125
    """Relative to those of the model's own grid."""
    uneven: tuple[float, float] = (2.0, 1.25)
    """A step this much longer than its share has the steps dealt out anew: in the search, and at the end."""
    evenings: int = 4
    routes: int = 4
    """Round one obstacle."""
    looks: int = 8
    """In each step, for reading the levels off a path."""
    start_events: int = 40
    """A start that has more is passed over, unless all do."""
    same: float = 1e-4
    close: float = 0.02
    """Values this close, relatively, are one; and may be in the wrong order."""
    twins: float = 4.0
    """Times `same`: sequences this close lead as one."""
    alike: float = 10.0
    """Times `same`: answers this close confirm each other, since one optimum differs so much from mesh to mesh."""
    finalists: int = 3
    refuted: float = 0.1
    """An answer that is this much dearer on the full grid, relatively, was an artefact."""
    margins: tuple[float, ...] = (1e-6, 1e-6, 3e-5, 1e-3)
    """On the full grid, in turn while the judge disagrees. All but the first end on the constraints exactly."""
    pinned_sequences: int = 2
    """For `hybrid`."""


class Roadmap(NamedTuple):
    most_axes: int = 3
    points: int = 2000
    neighbours: int = 16
    checks: int = 12
    """Along each link."""
    reaches: tuple[float, ...] = (0.3, 1.0, 3.0)
    """How far beyond the path points are drawn, in turn, relative to its size."""


class Policy(NamedTuple):
    budgets: Budgets = Budgets()
    starts: Starts = Starts()
    branching: Branching = Branching()
    promotion: Promoting = Promoting()
    sampling: Sampling = Sampling()
    sizing: Sizing = Sizing()
    levels: Levels = Levels()
    hybrid: Pinning = Pinning()
    baselines: Baselines = Baselines()
    refinement: Refinement = Refinement()
    rewriting: Rewritten = Rewritten()
    rescaling: Rescaling = Rescaling()
    proving: Proving = Proving()
    switching: Switching = Switching()
    arcs: Arcs = Arcs()
    listing: Listing = Listing()
    roadmap: Roadmap = Roadmap()


POLICY = Policy()
