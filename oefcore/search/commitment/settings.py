"""The tolerances and limits of the search over schedules. None of them decides what is proven."""

WHOLE = 1e-5  # an integer variable this near a whole number is one
CONE_VIOLATION = 1e-6  # scaled; a cone that is missed by more gets a tangent
ROW_VIOLATION = 1e-6  # per unit; a row of the grid that is missed by more enters the master
ROWS_A_ROUND = 16  # of the grid, for each period: the worst few mostly bring the others into line
NEARLY_BINDING = 0.95  # the share of a branch limit from which it enters before branching, which is dear to repeat
MISMATCH = 1e-6  # of a period's power; a grid that needs more than this from outside gives a cut
NEGLIGIBLE = 1e-9  # of a cut's largest weight; less is moved into its constant, as HiGHS would drop it

MANY_CONES = 2000  # from which the first relaxation goes to the cone solver
HUGE_FLEET = 20_000  # decisions, likewise
LARGE_FLEET, WIDE_GAP = 2000, 3e-3  # the decisions and the gap from which that is at least tried
NEARLY_WHOLE = 1e-3  # as that solver leaves a variable that is at its bound
MOST_ROUNDS = 60  # of cuts on one relaxation
STALLED_ROUNDS = 2  # without gain, after which only rows that are exact are still added
STALLED_GAIN = 0.01  # of the tolerance

MASTER_SHARE = 0.9  # of the tolerance; the rest is for what the master's cuts still miss
TYPICAL_COST = 10.0  # as HiGHS sees it, well above its absolute tolerances

DIVE_SHARE = 0.15  # of the fractional decisions, that one step of a dive rounds up
LONG_DIVE_SHARE = 0.6  # the same, with this many decisions, until the dive has cost this share of the tolerance
MANY_DECISIONS = 10_000
AMPLE_ROOM = 0.25
CAREFUL_STEPS = 40  # of a dive that tries both sides, before it rounds the rest
SLIGHT_RISE = 0.01  # of the tolerance; a step of that dive which costs less is taken at once
NEARBY_SHARE = 0.02  # of the tolerance, to which the search near the best point is solved
NEARBY_NODES = 100
WINDOW_DECISIONS = 1000  # that such a search frees at once, in a stretch of periods
BAND_DECISIONS = 800  # or in units of about one size
SHORT_SWEEP = 2000  # decisions, up to which a sweep of those searches is cheap, and comes before the tree

COUNT_PREFERENCE = 4.0  # of a count over a single unit that promises as much
SMALL_MASTER = 500  # decisions, up to which HiGHS's cuts may gain more than the tree does
TRIED_SPLITS = 3
TRYING_DEPTH = 4  # below this a node takes the most promising split untried
GREATEST_RISE = 0.1  # of a bound; what a split with an infeasible side is taken to gain
LESSER_SIDE = 0.02  # of the greater rise of a split, that its other side counts at least
SMALL_GAIN = 0.1  # of the tolerance; a split that gains less ends a plunge
FIRST_STAGE = 24  # solves
PATIENT_SOLVES = 4000  # for a tree that has closed most of the gap, which HiGHS would have to do over
STAGE_GAIN = 0.08  # of the rise that the bound still needs; after a stage that gains less, HiGHS takes over

# Shares of the time that is left.
SEARCH_SHARE = 1.0  # for the master, whose schedule is then dispatched on top of the limit
TOTAL_SHARE = 0.75  # and of a total limit, which must also hold that dispatch
TRIAL_SHARE = 0.5  # for the search at one schedule
MARKET_SEARCH_SHARE = 0.3  # for the master under market pricing, where the search at a schedule matters as much
FIRST_LOOK = 0.15  # for that search, while other schedules wait

FEW_DECISIONS = 24  # up to which schedules are tried one by one until the gap is met
FRUITLESS_TRIALS = 3  # in a row, that end a larger search
WORTHWHILE = 0.1  # of the tolerance: a smaller gain is fruitless
LATE_TRIALS = 3  # that are made for a first answer even after the time limit

MARKET_MASTER_GAP = 1e-3  # the master's bound on the payments is seldom nearer than this anyway
PRICING_ALLOWANCE = 4.0  # times the step back and the payment: how far pricing at a smaller burn may undercut a bound
BLURRING_SHARES = (0.5, 0.25, 0.1, 0.03)
BLURRED_STEPS = 2  # at each of those
SHORT_OF_A_STEP = 2e-3  # of the burn
PRICED_SCHEDULES = 2  # of those found so, that are solved for real
