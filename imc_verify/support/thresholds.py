"""The sizes at which the work takes another path to the same answer.

Each may be 0, which sends a tiny model down the path of a large one. `tests/paths` does that, and
fails for a threshold that it does not cover. So read one as `thresholds.NAME`, where it is needed.
A kernel has the value compiled in, and sees a change only when it is interpreted.
"""

# Exploring

SMALL_STATES = 100_000
SMALL_ENTRIES = 1_000_000
"""A model up to both sizes is built whole, whatever is asked of it. Larger sizes find the mistakes
of more models, and waste more time on a model that is then cut."""
SMALL_BYTES = 2**26
"""For a smaller model, the memory limit is not looked up."""
SMALL_BOX = 1024
"""Looking at a box of initial states in Python costs as much as testing this many in a kernel."""
STATES_TESTED_AT_ONCE = 2**17
REWARDED_CHOICES_AT_ONCE = 2**18
"""More in one call of a kernel save calls, and take memory."""
FEW_RANGES = 12
"""Up to so many ranges in a condition, numpy is as fast as the kernel and needs no loading."""
PRODUCT_SPARE = 1024
"""More room spares a small product some calls of the kernel, and a large one a last doubling."""

# Threads, and looks at the clock

THREADED_FROM = 200_000
"""The entries from which a second core saves more time than starting a thread takes."""
ENTRIES_OF_A_THREAD = 10_000
"""With fewer in each vectorised step, a thread would wait longer than it works."""
ACYCLIC_AT_ONCE = 1 << 15
"""The acyclic states whose bounds a second core proves ahead. More start fewer threads, and waste
more work where a state turns out to be loose."""
PRODUCT_ENTRIES_AT_ONCE = 1 << 20
STEP_ENTRIES_AT_ONCE = 5_000_000
VECTOR_ENTRIES_AT_ONCE = 300_000_000
LEVEL_ENTRIES_AT_ONCE = 10_000_000
"""The entries in one call of a kernel. More save calls, and overrun a time limit further."""
UNPOLLED_EFFORT = 1 << 18
"""The same for the sum of squared SCC sizes between calls of Python."""
POLLED_FROM = 2000
"""Calling Python costs as much as a round of policy iteration on a smaller SCC, which is
therefore not solved in turns."""

# Rows and graphs

ROW_SORTED_UP_TO = 24
"""On longer rows, selecting the pivot is quicker than sorting."""
INSERTION_UP_TO = 24
"""Sorting by insertion has less overhead than merging, but is quadratic."""
LIGHT_UP_TO = 64
"""States with more entries wait in a work list: fewer readings of hubs, but a less even order."""
SCANNED_SHARE = 256
"""While 1/256 of all states need a look, finding them by a scan costs less than the cache misses
of taking them in the order in which they were listed."""
CLAIMS_AT_ONCE = 256
"""The states of a claim that wait for their check together. With more, one that needs a second look
has left the processor's cache by then."""
PLAIN_ROUNDS = 3
"""Most end components are found in so many rounds after the first. Each later one looks for traps
of one state more, which spares rounds and makes each dearer."""
SCC_SORTED_FROM = 1000
"""Sorting an SCC takes a call of numpy, which pays only if its rows outgrow the cache."""

# Unbounded queries

FEW_CYCLES = 30
"""So many SCCs get a call of the large kernel each. More calls cost more than loading it."""
ITERATED_FROM = 50_000
"""On an SCC of fewer entries, policy iteration goes first: it gives tighter bounds."""
RETRIED_FROM = 100
"""If policy iteration fails on fewer states, longer numbers cost less than a better start."""
FIRST_TURN = 1024
"""In Jacobi steps: about the work of policy iteration on a plane grid, when all goes well."""
TRAPPED_FROM = 1e9
"""From so many expected steps, plain doubles no longer prove the default precision."""
FREED_FROM = 1_000_000
"""A copy of an SCC with so many entries sets the peak of memory, so freed arrays go back first."""
WIDE_ROWS = 16
"""Past this mean length of rows, vectorised Jacobi steps gain more in a second than sweeps do."""
SWEPT_FROM = 8
"""On fewer nodes, a solve costs no more than a sweep."""
REFINED_FROM = 4
"""Smaller systems are consistent enough without refinement, which would double their cost."""
MIRRORED_FROM = 1000
"""A mirrored claim may fail, so it pays only where a solve costs much more than a check."""
GAINS_SWEPT_FROM = 20_000
"""With fewer entries, a linear solve for the long run is cheap however much it fills in."""
KEPT_TRANSITIONS = 10_000_000
"""Solutions are kept for later properties, at a cost in memory that grows with the model."""

# Linear systems. Elimination is more accurate than scipy's solvers, but slower once rows fill in.
# A pivot's cost is the number of entries that eliminating it updates.

SMALL_SYSTEM = 1000
"""A larger system with few cheap pivots is handed over to scipy whole."""
CHEAP_PIVOT = 16
"""Pivots up to this cost are always taken."""
PASS_COST = 2_000_000
"""The most that the next pass over the remaining pivots may cost."""
ELIMINATION_COST = 10_000_000
"""The most that all pivots may cost, beyond a few passes over the system."""
FIRST_FILL = 2_000_000
"""Entries that the factors may gain in the first pool. More takes address space from the start."""
MOST_FILL = 100_000_000
"""The same in the largest pool, in doubles. More takes memory; less hands over sooner."""
DENSE_UP_TO = 5000
"""Dense LU is fastest on filled rows, but takes cubic time and square memory."""
SPARSE_UP_TO = 3000
"""Up to this size, sparse LU is cheap even if it fills in completely."""
LU_TAKES_OVER_UP_TO = 1000
"""In steps of BiCGSTAB. A dearer LU would also take more memory than the incomplete one."""
HUGE_SYSTEM = 5_000_000
"""Past this many entries, a second core and fewer graph searches outweigh their overhead."""

# Longer numbers

DOUBLE_DOUBLES_FROM = 2000
"""The entries, over all SCCs so far, from which double-doubles come first. They must be compiled,
which takes longer than interpreting a few SCCs in long floats."""
RATIONAL_UP_TO = 12
"""On so few states, rationals stay short and are surer than floats."""
EXACT_IF_CANCELLING_UP_TO = 2000
"""With so few transitions and steps, rationals quickly give a value that is 0 by cancellation."""
EXACT_POWERS_UP_TO = 10_000
"""A higher power of the discount is rounded, unless the answer must be exact."""

# Step bounds and reward bounds

SMALL_JOB = 100_000
"""Entries times steps that take less time interpreted than a kernel takes to compile."""
FEW_STEPS = 2
"""Laying the rows out for the vectorised step costs about as much as these."""
TRIAL_FROM = 100
"""A small job of fewer steps is unlikely to show that the vector settles."""
LONG_HORIZON = 100_000
"""From so many steps, an unbounded solve is worth the chance that it ends the query early."""
WITH_NATURE_UP_TO = 100_000
"""Steps times transitions. Nature's part of a witness takes that much memory, and a call a step."""
WITNESS_CHOICES_AT_ONCE = 1 << 22
"""Steps times states in one call of the kernel: its overhead against the memory for its choices."""
UNFOLDED_UP_TO = 200_000
"""Levels times transitions. One solve of all levels saves a call for each, but holds them all."""
FEW_COSTS = 20
"""With more different costs, finding the sums that occur takes longer than it saves."""

# Conditions and ties

ODDS_SWEPT_FROM = 200
"""On fewer transitions, long floats soon solve the model in which paths start again."""
HASTENED_UP_TO = 50_000
"""With so few transitions, a witness breaks its ties by the expected steps. That solves two more
problems."""

# Parameters

BOX_ENTRIES_AT_ONCE = 400_000
"""The entries of all boxes that one call of the solver bounds. More save calls, and split boxes
that a better point would have closed."""
SOLVED_AGAIN_UP_TO = 20_000
"""With so few transitions, a ranking proves its widest factors. Each costs as much as the query."""

# Polytopes

FEW_VERTICES = 12
"""Polytopes with more are not enumerated. A higher number spares more chains the rounds of linear
programs, and makes larger models."""
SMALL_POLYTOPE = 50_000
"""The entries of the simplex table times its rank, with which their length grows. Up to this,
exact optimisation takes at most about a tenth of a second, and is not timed."""
ASKED_UP_TO = 3000
"""Up to this many transitions the paper's loop asks each row, and so starts from vertices. Beyond,
the solver's kernels are quicker, and start from interior points."""
