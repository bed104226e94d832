"""The search's tolerances and limits. None decides what is proven: a poor value costs time, never a valid bound."""

# Closing. Each is a share of the tolerance, which is the wanted gap in money.
PRUNING = 0.9  # a node this near the best answer is cut off; the rest is room for the certificates' rounding
CLOSED = 0.99  # the search ends here, so that the reported gap is safely within the wanted one
NEGLIGIBLE = 1e-4  # a violation this small is not worth a branch
LEAST_TOLERANCE = 1e-9  # of the markets' scaled money: finer than this the solvers cannot tell
BOUND_ROUNDING = 1e-6  # of a typical objective: how far rounding alone may lift a bound above an answer
ANY_ANSWER = 1e3  # a gap that any answer meets

# Stalling.
STALLED_SECONDS = 20.0  # the least time for which a search must stand still before it is ended
STALLED_STEPS = 4  # and the least steps: on a busy machine, or before the kernels are compiled, one can take that long
STALLED_SHARE = 0.01  # of the gap: a smaller gain is no move

# Branching.
PAIR_PRIORITY = 10.0  # one branch settles a complementarity pair or a direction for good, while a range takes many
NARROWEST = 1e-7  # a range below this is not split
EDGE_SHARE = 0.25  # a range is split at the relaxed point, but no nearer than this to an end
OPEN_STEP = 0.1  # the least step into a range that has no end
TURNING_RENT = 1e-6  # a price split across an idle two-way pipe, from which it is branched on
MOST_FAILURES = 6  # of the solver down one path, before its node is set aside with its parent's bound
EXACT_ENOUGH = 1e-7  # a relaxed flow that misses its law by less is not branched on
PAYMENT_FIRST = 0.3  # the share of a node's gap that its payments must explain, before exact flows are branched on

# Bound tightening.
KEY_PIPES = 4  # tightened at one node
WIDEST = 10.0  # an open range counts as this wide
WORTH_TIGHTENING = 1e-4  # a narrower range is left alone
ROOM = 0.15  # the share of a range that a solve must stand to gain
BATCH = 2  # solves side by side; fixed, so that the outcome does not depend on the number of threads
TIGHTENING_MARGIN = 1e-6  # left beyond each proven bound
LONGEST_REST = 8  # rounds for which a side that gains nothing is skipped
GOOD_GAIN = 0.025  # the share of a node's gap that tightening must close to be repeated at once
GOOD_FLOW_GAIN = 0.15  # the same in the search over directions and exact flows
BRANCHES_BETWEEN = 3  # else it waits for this many levels
USEFUL_SHRINK = 0.8  # reduced costs narrow a range only if to less than this share
FARTHEST_REACH = 1e3  # or, where it is open, to less than this
MOST_TIGHTENED_FLOWS = 12  # at one node of the search over directions and exact flows

# Heuristics.
WORTH_KEEPING = 0.02  # of the tolerance: a smaller gain makes no new candidate
WORTH_CHECKING = 0.2  # of the tolerance: a smaller gain earns no grid solve
SETTLED = 0.05  # of the tolerance: a descent that gains less has ended
DESCENT_STEPS = 4
SMOOTHING_SHARES = (0.5, 0.25, 0.1, 0.03)  # of the burn, over which price steps are blurred
SAME_ESTIMATE = 1e-5  # relative
MOST_CHECKS = 4  # of one burn on the grid
GRID_SOLVE_ROWS = 9  # a grid solve costs about as much as nodes with this many rows for each branch
FIRST_PENALTY = 10.0  # in scaled prices, on a burn that leaves the prices held
PENALTY_GROWTH, MOST_PENALTY = 100.0, 1e5
SAME_COST = 1e-7  # relative
SLIPPED = 1e-3  # of a payment: a larger surprise means that a price step was crossed
BURN_DIGITS = 5  # burns that agree to these are the same candidate
AC_CANDIDATES = 6  # other price steps tried when the AC equations rule out the best burn
MOST_SEEN = 200  # priced points kept to choose those from
AC_SHARES = (0.9, 0.7, 0.5, 0.25)  # of that burn, at which to look for such steps

# Searching markets one by one.
MARKET_NODES = 400
STAGE_NODES = 30  # after which it is seen whether the cuts suffice, or the node must be split anyway
KEPT_TREES = 8  # of each market
MARKET_SHARE = 0.4  # of the gap that all markets' own searches together may leave
NODE_GAP_SHARE = 0.02  # of a wide gap, to which they are searched at first
RECALL_ROOM = 1.5  # times that share, within which an earlier search of the same region still serves
FLAWED_SHARE = 0.1  # of a node's gap, from which a market counts as one of its causes
BACK_OFFS = (0.97, 0.85, 0.6)  # shares of a node's burn, from which descents start in turn
BISECTIONS = 6  # of a step of such a descent that slips over a price step
RESTART_NODES = 25  # of plain branching, after which a better answer earns new searches of the markets
SINGLE_SWAPS = 4  # best responses tried one at a time
EASY_NODES = 15  # for each market; where trees are this small, so is their product
APART = 1e-3  # scaled: half the least difference in a price or a burn by which two clearings are separated

# Searching periods one by one.
PERIOD_NODES = 200
PERIOD_SHARE = 0.7  # of the tolerance that the prices leave, which all periods' own searches together may use
PERIOD_GAP_SHARE = 0.05  # or of a wide gap
FIRST_REACH = 0.3  # of a typical cost: how far a tie's price moves when it is missed by 1 pu
REACH_GROWTH = 1.5
PRICE_ITERATIONS = 25  # between two searches
MOST_PRICE_STEPS = 4  # of one period, the latest found, that they consider
CUT_OFF = 1e-3  # pu by which a response must break a later cut to be forgotten
STALLED_ROUNDS, STALLED_GAIN = 3, 0.05  # so many rounds must close this share of the gap

# Narrowing the prices of a market tied in time.
TRIAL_SOLVES, TRIAL_GAIN = 5, 0.05  # unless so many nodes close this share of the gap, prices are narrowed
LARGEST_TRIAL = 10_000  # nonzeros of a node; larger ones are too dear to try
TARGET_SHARES = (0.5, 0.25)  # of the gap, at which the target is set; the next one after each failure
GOOD_PASS = 0.06  # the share of the way to the target that a pass must close, for another to follow
NEAR_END = 0.1  # the share of a burn's range within which it counts as at a limit
PRICE_BATCH = 8  # solves between two looks at the clock

# Directions.
IDLE = 1e-6  # a scaled flow
CLEARING_WORK = 4_000  # nodes times arcs, to find a market's own directions at one burn; halved after each failure
DELIVERY_WORK = 12_000  # likewise, to find an exact flow at one burn, before the whole search takes over
MOST_NODES = 300  # of either
MOST_UNDIRECTED_NODES = 2_000  # over all periods; with more, directions are first sought period by period
REMEMBERED = 4  # directions that a market chose lately, which are tried first
DIAGNOSIS_NODES = 300
MOST_DIRECTION_SETS = 16  # that are searched one by one under market pricing
MOST_TURNED_AWAY = 6  # candidates in a row at which a market turns, before its directions are left for those
MOST_SCOUTS = 4  # searches for answers in other directions
SCOUTING_SHARE = 0.5  # of the time, which they may use
SHORT_SEARCH = 150  # nodes, in directions that hold no answer yet
SCOUTING_NODES = 40
PROBING_STEPS = (0.02, -0.05, 0.15, 0.5, -0.4, 1.0)  # of the way to the burn's limits, for the directions there
PROBING_WORK = 300  # such steps times arcs
SAME_MARKET_COST = 1e-6  # relative: directions that save less are not the market's choice

# The paper's method.
REFINEMENT = 4  # binaries added for each unit when the pieces are too coarse
INTEGER_SHARE = 0.25  # of the tolerance, left to the integer solver
INTEGER_ROUNDING = 1e-5  # of a typical objective


def nodes_within(work: int, arcs: int) -> int:
    """A node's solve takes about as long as its network has arcs."""
    return min(work // max(arcs, 1), MOST_NODES)
