"""Every threshold that decides something in identification, with its reason.

χ² and criteria are on the scale of -2·log likelihood. Those marked *studied* were set on the first
family of plants in benchmarks/routine_data.py, and are scored there on others.
"""

# Which rows are used

LEAST_ROWS = 15  # three parameters, an offset and a state, at three rows each
FEW_ROWS = 60  # below this the noise's own colour cannot be judged
ANSWERS = 38.0  # χ² with 11 degrees of freedom passes this once in 10,000
BOLD_SET_POINT = 2.0  # its range in PV's standard deviations, as when PV follows two levels
IDLE_ROWS = 1500  # in manual, a shorter rest between moves does no harm
IDLE_ROWS_CLOSED = 300  # in automatic, a rest adds only feedback
RUN_IN_SHARE = 0.3  # of the rows or the moves: the most to give up for an unknown past
SHORT_BREAK = 50  # rows, across which a plant keeps its operating point
FITTED_SHARE = 0.7  # of the rows, for the score on the rest: the usual split
STEADY_ROWS = 150  # fix the size of the noise to about 10%
LEAST_HOLD_ROWS = 12  # after a step, for Prony's method: a rise, and a tail to end it
SMALLEST_MOVE = 0.02  # of OP's range; a smaller one is no step
WOBBLE = 0.1  # of a step: how far OP may stray and still be held
SAME_ROW = 6.0  # standard errors by which OP must explain PV in its own row

# How much work is done: these cost accuracy only in records far longer than a test needs

SEARCH_ROWS = 3000
FINAL_ROWS = 60_000
SCORED_ROWS = 200_000
AVERAGED_ABOVE = 10_000
MOST_SEGMENTS = 24
BAND_SCAN_ROWS = 200
SEARCH_ROWS_PER_RESPONSE = 20  # in a lag plus the dead time; a search needs no more
LEAST_ROWS_PER_RESPONSE = 6  # averaging further would lose the response's shape
ROWS_PER_POLYNOMIAL_LAG = 50  # beyond this, poles crowd at z = 1 and a sample of delay means little
ROUGH, FINE = 0.5, 0.005  # the fall in χ² that is not worth another step: to rank, and to report

# What a model may be

SHORTEST_LAG = 0.05  # in samples; a shorter one leaves no trace
LONGEST_LAG = 200.0  # in records; as good as an integrator
LONGEST_DELAY = 0.25  # of the record, so that most of it shows the answer
UNSEEN_OVERSHOOT = 1.5  # of the gain, at the record's end: the way back would be a guess
# OP echoes PV's noise, and so foretells what of it rounding or averaging hid from the noise model.
ECHO_ROWS = 1  # an inverse response that is deepest so soon is taken for that
STEEPEST = 50.0  # a curve's gain from knot to knot: an equal-percentage valve's, from end to end
NARROWEST_BAND, WIDEST_BAND = 0.008, 0.9  # of OP's range in the log: harmless, and all but stuck
KICK = 20.0  # dead times and lags: twice as long as a tuned loop takes to follow a step
# A level's slow upsets can pass for a runaway with under so many time constants in the record.
RUNAWAY_IN_RECORD = 6.0
RUNAWAY_MATTERS = 0.03  # its rate times the dead time and lags; below this it tunes as a level does
BALANCED = 0.05  # of OP's range: a level that moves as if OP were further off is being driven
MOST_POLES = 4
MOST_NOISE_POLES = 5  # a wander, a cycle and a sensor's filter
NOISE_MEMORIES_IN_RECORD = 6  # C must forget this often, or it is not told from an offset
ROWS_PER_COEFFICIENT = 4
EXACT = 1e-4  # of PV's swing: a smaller error is the rounding of a file
# Of PV's swing: no real plant is closer than this to a linear model, so errors below it are not
# whitened, and no gain is surer. Under feedback, though, a disturbance passed over biases the fit.
MODEL_ERROR = {False: 0.004, True: 0.002}  # by whether the loop was closed

# The choice of structure

PRIOR_LAG = 2.0  # each further lag is about a third as probable
PRIOR_ZERO = 6.0  # one plant in twenty has an inverse response, a lead or a slow tail
# In open loop, a disturbance is taken to be small beside the response, with the weight of so many
# rows. A noise model predicts anything smooth, and could otherwise stand in for the plant.
PRIOR_DISTURBANCE = 6.0
PRIOR_UNSETTLED = 8.0  # a test is usually run until PV settles
PRIOR_UNDER_WAY = 6.0  # and one in twenty begins before the plant has come to rest
PRIOR_RUNAWAY = 12.0  # one plant in several hundred
# Beside BIC's charge. Most plants have a trace of these, but a wander can pass for each.
PRIOR_CURVE, PRIOR_BACKLASH = 8.0, 6.0
PRIOR_CHANGE = 12.0  # a gain that differs between tests, or by direction, can pass for a curve
THIRD_LEVEL = 0.02  # of the rows, well between OP's ends: fewer leave the middle of a curve a guess
ONE_MOVE = 0.7  # of all moves: the answer to a single one cannot tell a curve from dynamics
WIGGLE = 0.1  # in the logarithm of a gain: how far a real curve may turn back a second time
PRIOR_STICTION = 30.0  # as backlash with its parameters, and a little more for the best of a grid
WORTH_BENDING = 11.0  # in χ², which two parameters pass by chance once in 250
CLOSE_FORM = 10.0  # as `CLOSE`, but wider, since forms that fit alike can tune very differently
CLOSE = 6.0  # within odds of 20 to 1, a rival is not ruled out
WORTH_REFINING = 40.0  # other orders of noise, or starting from rest, seldom make up more
RIVAL_PEAK = 0.7  # of what the best start explains, for one of the other sign to be followed up
PLAINLY_AT_REST = 0.9  # of PV's variance: if a start from rest explains this, no other is scanned
SAME_VALLEY = 0.1  # starts whose responses differ by less end in the same fit
TUNES_THE_SAME = 0.04  # such a gap in the response moves Ms by under 0.05
TUNES_OTHERWISE = 0.35  # and such a gap can take Ms from 1.6 past 2
NEGLIGIBLE_BIAS = 0.01  # RMS gap in the step response
MATERIAL_BIAS = 0.03  # as a 3% error in the gain, or 13% in a lag
OUTPUT_ERROR_SLACK = 2.0  # a free run's squares over the least: more is whitened misfit

# Intervals

# The prior probability of a wander beyond the noise model: with none, and beside one; studied.
MISSED_WANDER = 0.3, 0.9
WANDER_ODDS_PER_DECADE = 0.5  # of its strength; studied
UNSEEN_WANDER = 100.0  # times the variance that shows; beyond it `PRIOR_DISTURBANCE` applies
CHOSEN_NOISE = 1.15  # on the variance, since the noise's orders come from the same rows; studied
LINEAR_WITHIN = 0.05  # of a parameter's reach
SPARSE_BLUR = 0.1  # of the time between a compressed PV's points, on lag and dead time; studied
SPARSE_GAIN_BLUR = 0.01  # compression clips the peaks; studied
ROUNDING_BLUR = 0.25  # of the time in which a response crosses one step of a coarse PV; studied

# Refusals and warnings

SIGNIFICANT = 10.0  # in the criterion, over no response at all; BIC has already paid for the search
OVERWHELMING = 500.0  # no better model of the noise alone could make this up
CHANCE = 0.001  # how often a sound plant may fail a test of its segments or its linearity
LOAD_SHOWS = 5.0  # standard errors, after a search over its lag and dead time
MATTERS = 0.2  # a smaller change in a gain or a time does not change a tuning much
SURE = 0.15  # how far the interval of the gain or the lag may reach, as a share, and be `good`
UNCERTAIN = 0.25  # and draw no warning
HOPELESS = 0.7  # and give a model at all: settings for the middle are unstable at its top
HOPELESS_IF_POOR = 0.5  # the same beside a poor fit, whose interval is itself in doubt
POOR_FIT_PCT = 50.0  # three quarters of PV's variance
# Upsets pile up in an integrator's free run, and a controller moves OP to cancel them, so a right
# model scores low there.
POOR_FIT_PCT_UPSET = 20.0
# In open loop, a gain that explains under a fifth of PV's variance rests on the noise model alone,
# which sees only the first instants of each response.
WORTHLESS_FIT_PCT = 10.0
SETTLED_LAGS = 3.0  # 95% of the way
UNDERSAMPLED_ROWS = 2.0  # in a lag plus the dead time
COARSE_STEPS = 20  # in PV's swing
LEFT_FOLLOWS_OP = 0.1  # a correlation: with many rows a smaller one is significant, but harmless
CYCLE_CORRELATION = 0.4  # the autocorrelation's trough and next peak: a damping below about 0.15
CYCLE_SHARE = 0.15  # of PV's standard deviation
DRIFT_SURE = 1.4  # from a 95% interval to 99.4%, since several figures each get a chance
LAG_DOMINANT = 30.0  # dead times: with a longer lag, a loop feels only the gain over the lag
CLEARLY_WORSE = 1.3  # a ratio of RMS errors
WEAK_TEST_PCT = 10.0  # a plan should promise better than `SURE`, since plants are not ideal

# Several inputs and outputs

LEAST_ROWS_PER_LAG, AMPLE_ROWS_PER_LAG = 3, 8  # and signal: to solve at all, and to search so far
RESPONSE_CHANCE, FEEDBACK_CHANCE = 1e-4, 1e-6  # how often unrelated signals may pass for related
FEEDBACK_SHARE = 0.05  # of an input's news; a smaller answer to the outputs does no harm
BEYOND_A_LAW = 0.2  # of what one PV leaves of an input's news: if others explain more, it is no PID
DRAWS = 24  # plausible models: the extremes of so many lie at about the ends of a 95% interval
MOST_STATES = 24  # and one for each output; dead times beyond that are better left to `fit auto`
# Of an input's variance, the part that is no answer to the outputs: to warn, and to refuse.
OWN_SHARE, LEAST_OWN_SHARE = 0.25, 0.1
COLLINEAR, INSEPARABLE = 0.9, 0.99  # shared variance, which widens intervals 3 and 10 times
SHORT_LAGS_BIAS = 0.05  # of an output's largest gain, beyond the interval of a slower fit
UNCERTAIN_PAIR = 0.3  # as `UNCERTAIN`, for intervals that cover two second opinions too
ILL_CONDITIONED = 0.5  # the doubt in the gains' determinant: twice that could change its sign
POOR_FIT_PCT_SEVERAL = 40.0  # a free run that starts from measured rows keeps their noise
