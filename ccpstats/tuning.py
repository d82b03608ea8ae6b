"""The tuned constants of the model, and of the test and the search that run under it.

``benchmarks/ablation.py`` sets each to another value by its name here, and measures what changes.
The grids that a search tries, the limits on its work and the numerical tolerances stand beside the
code that uses them. That script also measures what doubling the limits changes.
"""

# By default, a regime has this many rows beyond one for each coefficient.
SPARE_ROWS = 5

# --- The model's parts

# An estimate needs this many rows: a lag, a feature, a screened term, a panel's common factor, and
# each place in a cycle whose period is unknown or whose pattern drifts.
ROWS_PER_PARAMETER = 8
# Without a column of times, the prior against a trend is that against so many parameters.
UNTIMED_TREND = 2.0

# --- The noise

# The noise's scale stays within this factor of the usual one. Below that, a series stands still.
WIDEST_SCALE = 30
# A size counts for no more than this many times their mean, so that one row decides nothing.
CLIP = 5
# An outlier's innovation is at least this many deviations.
OUTLIER_LIMIT = 5.0
# A run of fewer far rows than this is outliers, and a longer one is an episode.
SHORTEST_EPISODE = 3
# A gross error is this many times further out than nine in ten of its column, and its neighbours.
GROSS_ERROR = 12.0
# Ties matter once the commonest value has this share of the rows.
FEWEST_TIES = 0.15
# They are then smoothed over this many residual deviations for each unit of that share.
BANDWIDTH = 0.5

# --- 0/1 responses and counts

# Families, and screened terms, are compared within this many blocks, so as to get between changes.
BLOCKS = 4
# Large whole numbers are counts only if their variance is within this many means.
WIDEST_DISPERSION = 20
# From here on counts are large: their log is nearly Gaussian, and its dynamics can be filtered out.
LARGE_COUNT = 20.0
# A GLM's tests allow for autocorrelation by HAC up to this sum of the lags' coefficients.
HAC_PERSISTENCE = 0.5
# A regime of a GLM needs about this many events. A count with this mean is hardly ever zero.
FEWEST_EVENTS = 10.0

# --- Causes and effects

# A regression is steady below this value of -2 log p, and changes plainly above twice as much.
STEADY = 8.0
# The chance that some term, or some coefficient, is said to have moved when none did.
MOVED_LEVEL = 0.01
# A screened-out term is taken in if it leaves no more than this share of a change's evidence.
EXPLAINS = 0.6

# --- The scan

# The splits that are tried. An episode's edge, too, is one of about so many that could be picked.
SPLITS = 100
# The share of the rows at each end where no split is tried.
TRIM = 0.05
# Residuals count as skewed from this correlation with their sizes, and fully at twice it.
SLIGHT_SKEW = 0.1
# Skewed noise inflates the statistic by about this many rows' worth.
SKEW_ROWS = 8
# A break in some subset is clear at this level, and so is a shock that a panel's rows share.
CLEAR_LEVEL = 0.002
# Where there are clear breaks, the scan keeps this share of the level.
SCAN_SHARE = 1 / 3

# --- The tests at the model's shifts

# Where one test leads and others support it, each of those gets this share of the level.
SIDE_SHARE = 0.1
# A fading change, an episode and a new seasonal pattern each get this share of a search's level.
# Steps get what three of these and three side shares leave, which must be above zero.
SHAPE_SHARE = 0.05
# Of the tests' level, this share confirms dates that are clear. The searches get the rest.
DATE_SHARE = 0.38
# A shift is fitted below this p-value over all dates, so that it does not pass for noise.
TENTATIVE_LEVEL = 0.3
# The search for the model's shifts admits a set of them at this level, whatever alpha is.
ADMITTED_LEVEL = 0.05
# Below this p-value a shift is beyond doubt: its date counts as known, and a forecast keeps it.
SETTLED_LEVEL = 1e-4

# --- The search for dates

# A date's sides are tested at alpha over this, so that the mechanism is seldom rejected there.
DATING_LENIENCY = 10
# A subset's dates join the interval if its ratio falls short of the largest by at most this share.
FAINTER = 1 / 3

# --- Panels

# A subset's rejection is passed on to the smaller subsets only below this p-value.
SHARING_LEVEL = 0.2
# Among few dates, a step with this likelihood ratio over a line need not show beside one as well.
BEATS_LINE = 8.0
# Scores are taken to be dependent, within units or dates, once that shows at this level.
DEPENDENCE_LEVEL = 0.02
# The reference subset's p-value is within this factor of the best.
AS_STABLE = 3.0
# The dates' means get this share of the level, and the deviations the rest.
LEVEL_SHARE = 1 / 3
# The log of a panel's response is taken if it lowers the deviance by this much for each row.
LOG_GAIN = 0.1
# From this share of the other noise, units' steps are taken out and common changes sought again.
LARGE_STEPS = 0.05

# --- Origins. ``benchmarks/origins.py --only screening`` measures this instead.

# Among many variables, the search for each starts with so many of the others as its terms.
FIRST_TERMS = 4

# --- Monitoring. ``benchmarks/monitoring.py --only constants`` measures these instead.

# On the history itself, a subset falls and a change in the mean is refused at this share of alpha.
HISTORY_SHARE = 0.06
# For a forecast, so many years are enough to try the time of year.
FORECAST_YEARS = 0.95
# The model is chosen again whenever the regime has grown by this factor.
RELEARN_GROWTH = 1.5
# The starts and the ages that are tried after a row overlap, and count as so many tests.
TESTS_PER_ROW = 4.0
# The size of clustered noise around a change is measured on at least so many rows.
LOCAL_ROWS = 16
# A fall in the size of the noise counts in full only after so many rows.
CALM_ROWS = 64
# In a test of the mean, the prior against a memory or a trend is that against so many parameters.
MEMORY_PRIOR = 1.25
# A date at which one subset fell helps the others once the change is so many times as old as then.
CONFIRMING_AGE = 2.5

# --- Effects and forecasts. ``benchmarks/real_series.py --only constants`` measures these instead.

# The power of the prior that keeps each wandering component's variance above zero.
WANDERING_PRIOR = 0.5
# The wandering's variance h rows ahead has this many degrees of freedom for each h earlier rows.
STRETCH_DF = 2.0
