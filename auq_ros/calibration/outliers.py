"""How much each pair counts, by how far it lies from the rest."""

import numpy as np

from auq_ros.algebra import Array
from auq_ros.calibration.observations import middle
from auq_ros.calibration.poses import Indices

FEWEST_TO_JUDGE = 6

_MEDIAN_OF_CHI2_3 = 2.366
# In standard deviations. Real detectors have long tails, so a pose first loses weight, and is
# rejected only at twice that distance.
_SUSPECT, _REJECTED = 4.25, 8.5
# Nothing within about 0.1 mm and 0.01° is an outlier, however exact the others are.
_LEAST_VARIANCE = np.array([1e-5, 2e-5]) ** 2


def robust_weights(squared_errors: Array, representatives: Indices) -> Array:
    """From 1 down to 0 for an outlier, given each pair's squared distance and angle: (n, 2)."""
    count = len(representatives)
    if count < FEWEST_TO_JUDGE:
        return np.ones(len(squared_errors))
    distances = _squared_distances(squared_errors, representatives)
    # Outliers pull the first medians up, so measure again without the suspects.
    trusted = representatives[distances[representatives] < _SUSPECT**2]
    if len(trusted) >= FEWEST_TO_JUDGE:
        distances = _squared_distances(squared_errors, trusted)
    distances /= (1.0 + 4.0 / (count - 3)) ** 2  # few poses say little about the noise
    return np.asarray(_SUSPECT**2 / np.maximum(distances, _SUSPECT**2) * (distances < _REJECTED**2))


def _squared_distances(squared_errors: Array, rows: Indices) -> Array:
    """In variances, as the medians of `rows` give them."""
    medians = np.array([middle(column) for column in squared_errors[rows].T])
    return squared_errors @ (1.0 / np.maximum(medians / _MEDIAN_OF_CHI2_3, _LEAST_VARIANCE))
