"""The thresholds of a fit's automatic choices, and of its warnings about them.

The modules that they steer hold none of their own, so all tuning of the choices is done here.
"""

# --- Categories
# Each category costs a weight in the trend and the scale, and the cost is cubic in the weights. So
# categories become groups above the first number if they have fewer rows each than the third, and
# above the second in any case.
MANY_CATEGORIES, TOO_MANY_CATEGORIES, ROWS_A_CATEGORY = 200, 600, 20

# --- Predictors
# Each predictor with terms of its own adds four searches for hyperparameters. Up to this many,
# those cost less than a screen could lose.
UNSCREENED_PREDICTORS = 15
# Cubics in the ranks are plain from this many rows, and more would only slow the screen.
SCREENED_ROWS = 4000
# A predictor that is kept in error costs only time, so each of the screen's tests is lenient: it
# keeps some idle predictor this often.
FALSE_PREDICTORS = 0.3
# A smooth needs about this many rows, which limits the number kept; but never below the first.
ROWS_A_PREDICTOR, KEPT_PREDICTORS = 100, (10, 60)

# --- Clusters
# A design effect is an average over rows, which this many give well enough.
CLUSTERED_ROWS = 20_000
# An unused date makes clusters if their means vary this many times as much as independent rows'
# would, and chance would do that this seldom. A false alarm would widen every band.
DATED_VARIANCE, FALSE_DATES = 2.0, 1e-5
# If rows that follow each other are this much nearer on the map than others, their order only says
# where they are. The field is then no noise, since a new row there will share it.
ON_A_TRACK = 0.25
# A smooth that has followed the shared noise hides it, so the discount is found again so often.
DISCOUNT_ROUNDS = 3
# A variable that is constant within clusters gets curves if they lower the held-out error by this
# many standard errors. There are few clusters to judge by, and a slope is seldom far wrong.
CURVED_ERRORS = 1.0

# --- The link
# Links differ in their evidence by far more than its error on this many rows.
LINK_ROWS = 2000
# The log odds for a map's first link: fixed ones, and ones for each row. With many rows another
# could win on the shape of the noise alone, and would bend every curve to do so.
FIRST_LINK_ODDS, FIRST_LINK_GAIN = 6.0, 0.02
# A link that loses by less than this for each row, with rows taken as independent, is scored again
# under the dependence. A field adds to the noise, and so hides its skew.
CLOSE_LINK = 0.06

# --- The dependence
# Near residuals hint at a dependence if their correlation is the first, and chance would give that
# as seldom as the second, on many rows and on few. Without a hint, the folds are spared.
HINT, FALSE_HINTS = 0.04, (0.01, 0.1)
# On so few rows a smooth surface can take up all of a field, and leave no hint.
ROWS_WITHOUT_A_HINT = 1000
# Up to this many rows, the independent model's bases are grown before it is judged. That is cheap,
# and neighbours would otherwise win on what a finer smooth does better.
ROWS_GROWN_FIRST = 3000
# Neighbours tie the groups' effects together, which is too slow to try unasked with more groups.
GROUPS_WITH_NEIGHBOURS = 1000
# Blocks of a sixtieth of the rows are about as large as the gaps in real maps.
FOLDS, BLOCKS = 5, 60
# Folds are scored until they hold so many rows and independent units, which fix a gain to about 1%.
SCORED_ROWS, SCORED_UNITS = 1500, 25
# A dependence slows every query, so the error must fall by this share and so many standard errors.
LEAST_GAIN, LEAST_ERRORS = 0.015, 0.5
# A verdict this many standard errors from that line, on this many rows, needs no further fold.
PLAIN_ERRORS, PLAIN_ROWS = 3.0, 100
# Given a dependence, the trend, the scale and the pyramid learn little from more rows than this.
LIKELIHOOD_ROWS = 20_000
# Each effect of a group that is sampled is a weight, and more would make a fit take minutes.
SAMPLED_EFFECTS = 600

# --- A kernel that the user gave
# It is learned from the likelihood of so many rows, at so many of their sites in each pass.
KERNEL_ROWS, KERNEL_SITES = 20_000, (700, 2000)
# A function is kept if its variance over that of the data's error in it is at least this.
KEPT_SIGNAL = 0.03
# The most functions in each pass, and the most values of them at all the rows.
KERNEL_RANKS, KERNEL_ENTRIES = (300, 1000), 40_000_000

# --- The bases
# Each doubling costs eight times the last, so there are few, and none in a model this large.
DOUBLINGS, MOST_TRIED_WEIGHTS = 2, 1500

# --- The pyramid
# It is rough, with no need to check, if the tilt has these log odds and a Fisher divergence above
# the first limit. A named map's limit is the second, since it may miss a smooth skew or tail.
ROUGH_ODDS, ROUGH = 8.0, (0.2, 2.0)
# A pile's mass counts so many times in that divergence.
ROUGH_PILE = 10.0
# Latents with a smaller amplitude move no quantile, and cannot be what makes a posterior rough.
# A larger model is checked all the same, since its sampler would run that check anyway.
NEGLIGIBLE_AMPLITUDE, UNCHECKED_WEIGHTS = 0.01, 200
# A shape whose deviate is beyond the first makes a sharp edge, and is held at the second.
EXTREME_SHAPE, MODERATE_SHAPE = 3.2, 2.5

# --- The tilt
# The log odds at which it is kept; and those for a term, beyond the logarithm of their number.
TILT_ODDS, TILT_TERM_ODDS = 1.5, 0.0
# From so many rows it is kept in any case, if the map's far tail is this many times a normal one.
JUDGED_TAIL_ROWS, HEAVY_TAIL = 1000, 1.4
# Its terms are chosen on the first number of rows. Above the second, it is fitted in passes.
TILT_CHOICE_ROWS, TILT_ROWS = 20_000, 100_000
# So many rows then give its curvature, if it is the same for all and if it varies.
TILT_CURVATURE_ROWS = 20_000, 60_000
# The most terms that are tried and the most weights, and the least gain that is worth a step.
TILT_ROUNDS, TILT_WEIGHTS, TILT_TOLERANCE = 10, 350, 0.4
# A value inside the range is a pile if it has this share and this number of the rows, and so many
# times as many as either value beside it. Each pile slows every query, so there are few.
PILE_SHARE, PILE_ROWS, PILE_RATIO, MOST_PILES = 0.03, 8, 4.0, 3
# The log odds for the model's own first stage, whose coefficients its user may want to read.
OWN_STAGE_ODDS = 2.0
# A constant first stage is tried if the varying terms gain these log odds: fixed, and for each row.
CONSTANT_STAGE_ODDS, CONSTANT_STAGE_GAIN = 5.0, 0.02
# A first stage is fitted to the rows on no pile only if there are so many; and unless the tilt
# is rough, only if the piles hold this share of all.
HURDLE_ROWS, LARGE_PILE = 30, 0.25
# Its piles get every term in one variable unasked, up to so many weights.
HURDLE_WEIGHTS = 130

# --- Many rows
# A table in partitions makes its choices on a sample of so many rows.
SAMPLED_ROWS = 100_000
# Its search for the mode takes the curvature from a second sample: one row in so many, but at most
# so many times the first. A larger one saves passes, and costs the calling process time and memory.
CURVATURE_ROWS = 50, 3
# A table in memory is fitted in the same way above so many rows, if they are independent.
MANY_ROWS = 1_000_000
# With the first number of times the sample's rows, a basis is built again, and it doubles for each
# factor of the second. It must have so many degrees of freedom in use, and this few nodes a row.
REBUILT_FROM, ROWS_A_DOUBLING, FREEDOM_IN_USE, FEW_NODES = 8, 64, 2.0, 0.5
# In that second sample, no row is more than so many times as likely as a typical one.
MOST_FAVOURED = 300.0
# Passes end once the weights are expected to be within so many posterior standard deviations of
# the mode. If so many passes do not get there, the fit has not converged.
SETTLED, MOST_PASSES = 0.15, 12
# A tile has about so many rows of its own, or more if the sample would have fewer than the second.
TILE_ROWS, SAMPLED_A_TILE = 60_000, 30
# A dependence learns how near rows agree from patches that are sampled whole: the fewest, and the
# rows in each.
PATCHES, PATCH_ROWS = 20, 1000

# --- A time limit
# The least that a dependence takes, in looks for a hint; and the shares of the time that is left
# for judging it and for learning it.
HINTS_A_DEPENDENCE, JUDGING_SHARE, LEARNING_SHARE = 20, 0.3, 0.4

# --- Warnings
# Residuals agree plainly if their correlation is the first, and is so many standard errors. A
# weaker one changes a band by under a sixth.
PLAIN_CORRELATION, PLAIN_AGREEMENT = 0.15, 5.0
# Neighbours would lower the error by a tenth or so, if near residuals have this correlation.
MISSED_CORRELATION = 0.35
# A link is missed if it would gain this much for each of so many rows: a tenth of the spread.
MISSED_LINK_GAIN, MISSED_LINK_ROWS = 0.1, 500
# A bound is missed if the fit puts this much of its probability beyond it.
MISSED_BOUND_SHARE = 0.03
# A central quantile is absurd this many ranges of the responses outside them.
ABSURD_RANGES = 10.0
# A field is at the edge of its prior if its normal variable is this far out, and is not determined
# if the data leave it this much of that variable's spread.
EDGE_DEVIATE, UNDETERMINED_SPREAD = 2.3, 0.9
