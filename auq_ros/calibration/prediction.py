"""What a calibration expects of poses that it has not seen."""

import numpy as np
from numpy.typing import ArrayLike

from auq_ros import algebra
from auq_ros.algebra import Array
from auq_ros.calibration.error_model import POSES, ErrorModel, Estimate
from auq_ros.calibration.observations import (
    Observations,
    link_from_hand,
    rescaled,
    seen_from_camera,
)
from auq_ros.calibration.result import Calibration
from auq_ros.optimize.normal_equations import DenseSystem


def predict(calibration: Calibration, hand: ArrayLike) -> Array:
    """The target in the camera, in true metres, at hand poses in the calibration's unit."""
    link = link_from_hand(np.asarray(hand, dtype=np.float64), calibration.options)
    return algebra.between(calibration.camera, algebra.compose(link, calibration.target))


def surprise(calibration: Calibration, hand: ArrayLike, camera: ArrayLike) -> Array:
    """Squared Mahalanobis distances of new pairs: about chi² with six degrees if nothing moved."""
    model = _model(calibration, hand, seen_from_camera(np.atleast_2d(camera), calibration.options))
    root = DenseSystem(calibration.information, np.zeros(12)).inverse_root
    reach = model.jacobian()[..., POSES] @ root
    covariance = reach @ reach.swapaxes(1, 2) + np.diag(calibration.noise.deviations**2)
    scaled = np.linalg.solve(covariance, model.residuals[..., None])[..., 0]
    return np.asarray(np.sum(scaled * model.residuals, axis=1))


def added_information(calibration: Calibration, hand: ArrayLike) -> Array:
    """(n, 12, 12): what a sample at each hand pose would add to `calibration.information`."""
    seen = rescaled(predict(calibration, np.atleast_2d(hand)), 1.0 / calibration.scale)
    rows = _model(calibration, hand, seen).jacobian()[..., POSES]
    rows = rows * calibration.noise.weights[:, None]
    return np.asarray(rows.swapaxes(1, 2) @ rows)


def _model(calibration: Calibration, hand: ArrayLike, seen: Array) -> ErrorModel:
    link = link_from_hand(np.atleast_2d(hand), calibration.options)
    estimate = Estimate(np.stack([calibration.camera, calibration.target]), 1.0 / calibration.scale)
    return ErrorModel(Observations(link, seen), estimate)
