"""The tuned constants of the model and its choice.

``benchmarks/ablation.py`` sets each to another value by its name here, and measures what changes.
The criterion prices every other part of the model.
"""

# Without a column of times, a trend costs this many parameters more: as much as one change.
UNTIMED_TREND = 1.0
# Changes mimic a wandering level, and so must beat it by this many parameters, or twice as many.
STAIRCASE = 1.0
# The smooth path of a turn's statistic over all dates spans about this much of a diffusion's time.
TURN_LENGTH = 3.0
# Beside a polynomial, which a real trend only resembles, the search for a shift is this many tests.
TREND_TESTS = 2.0
# Without dates, a long period must recur this often: a few long swings may as well be changes.
FEWEST_ROUNDS = 8
# A cycle may change its shape by one degree for every so many of its rounds.
ROUNDS_PER_DRIFT = 3
# Where the size of the noise surely varies, clustering costs this share of a parameter.
CLUSTERING = 0.5

# An outlier's innovation is at least this many deviations.
FAR = 5.0
# A wild value lies this many times further out than nine in ten of its column, and its neighbours.
WILD = 12.0

# A regression is steady below this surprise, -2 log p, and changes plainly above twice as much.
STEADY = 8.0
# A trend counts as this many changes, when a model is compared with that which lacks an effect.
TREND_UNREST = 1.5
# The chance that some term is said to have moved when none did.
MOVED_LEVEL = 0.01

# The log of counts this large is close to Gaussian, and its dynamics can be filtered out.
LARGE_COUNT = 20.0
# A GLM's tests allow for autocorrelation by HAC up to this sum of the lags' coefficients.
HAC_PERSISTENCE = 0.5
# A regime of a GLM needs about this many events.
FEWEST_EVENTS = 10.0
# When a GLM is linearised, no row's weight is below this share of the mean.
LEAST_WEIGHT = 0.25
