"""What a checkpoint holds. These names and orders are its format, and old files must stay readable.

To change one, raise the number in io/formats.py and migrate the old layout on reading. The tests
hold every method's checkpoints, and those of each release, to this table.

Shapes: n entries of the state (the nodes of each variable and field, and then any running means),
m readings, K members, U learned coefficients, S summary rows, P places.
"""

from typing import NamedTuple


class Entry(NamedTuple):
    shape: str
    meaning: str


# settings.json has the options that decide the answer, as run/fingerprint.py lists them. An object
# in it, such as a covariance or a prior, is saved under the names of its class and its fields.

# state.npz has these, and under "memory/NAME" the method's own.
STATE = {
    "time": Entry("()", "the last time with readings, on the model's clock"),
    "steps": Entry("()", "how many steps the method has taken, which seeds the next"),
    "done": Entry("()", "how many records lead up to this state"),
    "memory/periods": Entry("(means, axes + 1)", "where each running mean is, and when it began"),
}

MEMORY = {
    "adaptive": {
        "numbers": Entry(
            "()", "JSON: the fitted settings, the blend, counts, and the window's shapes"
        ),
        "covariates": Entry("(2, covariates)", "the centre of each, and a coefficient's unit"),
        "history/": Entry("(readings, …)", "VARIABLE/COLUMN, for each of ADAPTIVE_HISTORY"),
        "field": Entry("(n, 1 + U + K)", "the simulated map: its mean, slopes and ensemble"),
        "rate": Entry("(n, 1 + U + K)", "the rate of the simulator's error, likewise"),
        "coefficients": Entry("(U,)", "the standardised parameters, and those of the covariates"),
        "root": Entry("(U, U)", "a Cholesky factor of their covariance"),
        "shadows": Entry("(2, n, folds, 1 + replicas)", "the filters that each lack a fold"),
        "pull": Entry("(n, 1 + folds)", "how far the blend moves the map and each shadow"),
        "relief": Entry("(n,)", "the share of the ensemble's variance that the blend removes"),
        "weight": Entry("(n,)", "the share of kriging in the blend that the runs start from"),
        "opaque": Entry("(1 + K + shadows, values)", "each run's opaque variables"),
        "past": Entry("(maps, n, 1 + U + K)", "earlier maps, for the smoother"),
        "window": Entry("(…,)", "the latest forecasts at the sensors, end to end"),
        "detail": Entry("(fine nodes,)", "at two scales: what the coarse grid misses of the map"),
        "fit": Entry("(unknowns,)", "at two scales: where the SPDE's last fit ended"),
    },
    "faye": {
        "maps": Entry("(K, n)", "draws of the map, in the original units"),
        "noise": Entry("(K,)", "the noise variance that goes with each"),
        "exponent": Entry("()", "the last Box-Cox exponent, if it is inferred"),
    },
    "history": {
        "numbers": Entry("(parameters, K)", "each member's standardised parameters"),
        "firsts": Entry("(n, K)", "its first state, with its fields, in the original units"),
        "left": Entry("()", "the share of the likelihood that is still to be taken in"),
        "values": Entry("(readings,)", "all of them, with stand-ins for the non-detects"),
        "doubt": Entry("(readings,)", "the variance that those add"),
        "settings": Entry("()", "JSON: each variable's discrepancy and noise"),
        "outputs": Entry("(times, n, K)", "after the last step: the fitted runs"),
        "digest": Entry("()", "of the readings and the times that it is being fitted to"),
        "tally": Entry("()", "JSON: the runs so far, and those that failed"),
    },
    "kriging": {
        "points": Entry("(m, axes)", "where the last readings were"),
        "covariates": Entry("(m, covariates)", "their covariates"),
        "footprints": Entry("(m, k, axes)", "offsets over which each is a mean, if any are"),
        "radii": Entry("(m,)", "the root mean squares of those"),
        "periods": Entry("(m,)", "the time over which each is a mean, if any are"),
        "values": Entry("(m,)", "their transformed values"),
        "noise": Entry("(m,)", "the sds of their noise, if known"),
        "censored": Entry("(m,)", "which are non-detects"),
        "sensors": Entry("(m,)", "which share their noise"),
        "correlation": Entry("()", "the correlation of noise that is shared"),
        "scale": Entry("()", "the variance that their prior was centred on"),
        "change": Entry("(2,)", "summed squared changes of the map, and the time that they took"),
    },
    "model": {
        "maps": Entry("(K, n)", "the members, in the original units"),
        "parameters": Entry("(K, parameters)", "each one's draw of the uncertain parameters"),
        "noise": Entry("()", "the noise variance that the first kriging found"),
        "nothing": Entry("(0,)", "for a precomputed model, which has nothing to remember"),
    },
}

ADAPTIVE_HISTORY = (
    *("time", "points", "covariates", "value", "censored", "noise", "group", "fold", "repeats"),
    *("stuck", "working", "doubt", "offset", "strikes", "bias"),
    *("held_mean", "held_variance", "held_noise", "map_variance", "radius", "period"),
)

# Format 1 differs only in the adaptive filter's memory, which adaptive/migration.py converts.
ADAPTIVE_FORMAT_1 = {
    "field": Entry("(n, 1 + U + K)", "the map"),
    "error": Entry("(n, 1 + U + K)", "the model error over the typical interval"),
    "coefficients": Entry("(U,)", "the standardised parameters, a trust, and the covariates'"),
    "root": Entry("(U, U)", "a Cholesky factor of their covariance"),
    "clock": Entry("(2,)", "the typical interval, and how many there had been"),
    "units": Entry("(2, covariates + 1)", "the centre and unit of each, and of the readings"),
    "past": Entry("(lag, n, 1 + U + K)", "earlier maps, for the smoother"),
    "past_times": Entry("(lag,)", "their times"),
    **dict.fromkeys(
        ("belief", "former", "history", "tally", "merit", "past_variance"),
        Entry("", "settings and sums that are now learned afresh"),
    ),
}

# time-N.npz has those of these that apply. A name that ends in "/" is a prefix.
RECORD = {
    "time": Entry("()", "as the table has it"),
    "readings": Entry(
        "(m, …)",
        "value, coordinates, covariates, non-detect, noise or -1, "
        "and then any variable, radius and period",
    ),
    "notes": Entry("(warnings,)", "their text"),
    "runs": Entry("()", "how many runs the model was asked for"),
    "batches": Entry("()", "in how many batches, one after another"),
    "held_out": Entry("(2, 2, m)", "mean and variance of each reading, with the model and without"),
    "faults": Entry("(2, m)", "each reading's Fault, and its offset"),
    "failures": Entry("(runs,)", "each run that failed, as JSON"),
    "point_sites": Entry("(points, …)", "coordinates and covariates of the points asked for"),
    "points": Entry("(S, points)", "the predictions there"),
    "places": Entry("(P,)", "the numbers of the places that are mapped"),
    "map": Entry("(S, P)", "mean, sd, quantiles and exceedance"),
    "parts/": Entry("(S, nodes)", "the same of each further variable and field, by its number"),
    "fitted": Entry("(S, m)", "the same at the readings"),
    "forecast": Entry("(2, P)", "the mean and sd before this time's readings"),
    "sensors": Entry("(2, m)", "the same of each reading"),
    "probability": Entry("(m,)", "the forecast's chance of a lower reading"),
    "totals": Entry("(2, 3)", "quantiles of the exceeded area and of the total"),
    "members": Entry("(K, P)", "the members, if they are kept"),
    "model_error": Entry("(P,)", "its mean, for a typical interval"),
    "log_evidence": Entry("()", "the log density of the readings, given the earlier ones"),
    "ess": Entry("()", "MCMC's least effective sample size"),
    "r_hat": Entry("()", "MCMC's greatest R-hat"),
    "past_times": Entry("(lag + 1,)", "the times of the maps that the smoother has revised"),
    "past_mean": Entry("(lag + 1, n)", "their means, on the transformed scale"),
    "past_variance": Entry("(lag + 1, n)", "their variances"),
    "draws/": Entry("([chains,] draws)", "of a parameter of the method"),
    "parameters/": Entry("(draws,)", "of a parameter of the model"),
}
