"""Every tuned number of the adaptive filter, with its reason. docs/filter.md has the equations."""

from typing import NamedTuple


class Hyperprior(NamedTuple):
    """A normal prior, for a setting measured in `unit`s.

    The unit is the readings' "variance", the domain's "length", the usual "interval" between
    rounds, or a ratio of these. A setting with one of those three, or a "rate", is a logarithm.
    A variance is that of the readings of one `variable`.
    """

    centre: float
    sd: float
    unit: str = "none"
    variable: int = 0


# Kriging from past readings. The priors are weak: they matter in the first few rounds only.
KRIGING_PRIORS = {
    "variance": Hyperprior(-0.7, 2.5, "variance"),  # of the part that moves and changes
    "range": Hyperprior(-0.7, 1.2, "length"),  # as in plain kriging: half the domain
    "smoothness": Hyperprior(0.0, 1.5),  # logit, from the roughest family to the smoothest
    "duration": Hyperprior(1.6, 2.0, "interval"),
    "inertia": Hyperprior(0.0, 1.5),  # logit, from rough in time to smooth in time
    "velocity": Hyperprior(0.0, 0.1, "speed"),  # faster than this, sensors could not follow
    "stretch": Hyperprior(0.0, 0.25),  # of the axes, for bands of rain and the like
    "lasting": Hyperprior(-1.5, 2.5, "variance"),  # of the part that stays where it is
    "lasting_range": Hyperprior(-0.7, 1.2, "length"),
    "lasting_duration": Hyperprior(4.0, 1.5, "interval"),
    "level": Hyperprior(-1.5, 2.5, "variance"),  # of what all places share
    "level_duration": Hyperprior(2.0, 2.0, "interval"),
    "slopes": Hyperprior(-3.5, 2.5, "variance"),  # of the changes in the drift's coefficients
    "site": Hyperprior(-7.0, 3.0, "variance"),  # of each site's own lasting offset
    "noise": Hyperprior(-4.0, 2.5, "variance"),
}

# The simulator's error. Its variances start negligible, since an error that is assumed and is not
# there costs a good model most of its gain. They rise as soon as the readings ask for it.
ERROR_PRIORS = {
    "error": Hyperprior(-14.0, 4.0, "variance"),  # over one interval, the same everywhere
    "error_by_height": Hyperprior(-14.0, 4.0, "variance"),  # where the forecast is high
    "error_by_past": Hyperprior(-14.0, 4.0, "variance"),  # where the error has been large
    "level": Hyperprior(-16.0, 4.0, "variance"),  # common to the whole domain
    "range": Hyperprior(-1.5, 1.3, "length"),  # errors are often more local than the field
    "smoothness": Hyperprior(0.0, 1.5),
    "duration": Hyperprior(1.0, 2.0, "interval"),
    "noise": Hyperprior(-4.0, 3.0, "variance"),
    "noise_by_height": Hyperprior(-9.0, 3.0, "variance"),
    "bias": Hyperprior(-14.0, 4.0, "variance"),  # of each sensor's lasting offset
    "wander": Hyperprior(-12.0, 4.0, "rate"),  # of a parameter, in its prior's variance
}

# How much of the past is used, in readings. More is slower, and was no more accurate.
HISTORY = 2000  # are kept, to fit to
FEWEST_ROUNDS = 4  # are kept and kriged from, however many sensors there are
MOST_ROUNDS = 20  # are kriged from, however few
KRIGED = 400  # are kriged from
FITTED_TOGETHER = 200  # make one block of a likelihood
BLOCKS = 8  # make up the likelihood of the kriging
RECENT = 600  # are recent enough to tell of the simulator's error and skill now
ROUNDS_IN_A_BLOCK = 3  # the fewest that show a velocity and an inertia
SPEEDS = (-1.6, -0.8, -0.3, 0.0, 0.3, 0.8, 1.6)  # in prior sds. The likelihood has several peaks
TEACHING = 300  # readings of one time teach the filter, when there are thousands
NEW_PACE = 2.0  # the kriging is fitted again when the usual interval changes by this factor
REFIT_GROWTH = 1.25  # the kriging is fitted again when the record has grown by this factor

FOLDS = 5  # of the sites. Each costs runs, and with fewer the held-out maps lack too many sensors
REPLICAS = 2  # runs for each fold that simulate its error, to tell what error to expect
LINEARISATIONS = 4  # are budgeted for at each time. A prior that is 5 sd wrong needs three
LONG_STRIDE = 1.5  # sds of the last runs. A posterior further off than this was extrapolated
CURVED = 0.02  # of the readings' variance. A linearisation that misses more is made again
SEARCHED = 0.2  # likewise. Beyond this a line is no guide, and the prior is searched first
LOST = 2.0  # variances of the readings. Two independent guesses differ by as much
LOST_WITH_FIELDS = 200.0  # a parameter field rightly leaves the map that unsure at an unread well
WEIGHT_PRIOR = (0.4, 0.2)  # that the simulated map, or the kriged one, is simply the better
CLAIMED_READINGS = 2  # a map's stated variance counts for. Without it, one sensor's luck decides
NEGLIGIBLE_WEIGHT = 0.03  # less is rounded off, or kriging would smear a plume over clean ground

OUTLYING = 4.5  # sds. A normal error is further out once in 150,000 readings
MOST_OUTLYING = 0.25  # of one time's readings. Any more are no exceptions
BUMP_WIDTHS = (0.5, 1, 2)  # of a new source, in spacings of the sensors, which see no narrower one
SOURCE_SENSORS = 2.3  # outliers that a new bump must explain, since two spikes can be neighbours
STRIKES = 3  # times with the same offset, after which a sensor is called biased
IGNORED = 1e6  # variances of the readings, given to one that is to count for nothing
FALSE_ALARM = 1e-4  # readings less likely than this, under a model that was good, are warned of
RARE_REPEAT = 0.05  # where equal readings are rarer than this, even the first is left out
STUCK_CHANCE = 1e-4  # a run of equal readings that is less likely than this is a stuck sensor

VAGUE = 10.0  # variances of the readings, for the constant part of each term of the drift
PRIOR_WIDTH = 2.5  # stated priors are often wrong. One that the readings refute is this much wider
PRIOR_ODDS = 9.0  # that a stated prior is right

TAPER_WIDTH = 1.5  # over the best radius for the covariance. Lorenz-96 does worse at 1, and at 2
TWINS = 0.02  # of the domain. Nearer sites share a fold, as the wells of one nest must
INSTANT = 1e-3  # of the next gap. Stamps that span less were one round
UNTESTED_ERROR = 0.1  # of the variance, in forecasts by a simulator that no reading has yet tested
MOST_HOPS = 200  # beyond so many intervals, a forecast's hops grow longer
CALIBRATION_SDS = (0.5, 0.3)  # of the log of the intervals' scale, and of its slope on the height
