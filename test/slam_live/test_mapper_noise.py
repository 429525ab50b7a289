"""Covariances as drivers really send them."""

import numpy as np
import pytest

from auq_ros import algebra
from auq_ros.slam.live.noise import OdometryNoise, edge_covariance
from auq_ros.slam.live.settings import MapperSettings
from support.driving import planar

SETTINGS = MapperSettings(odom_translation_noise=0.1, odom_rotation_noise=0.05)
DEFAULT = np.repeat([0.1**2, 0.05**2], 3)
STEP = algebra.from_position_rotvec([0.8, 0.0, 0.0], [0.12, 0.0, 0.16])  # one unit of motion
PER_STEP = np.array([4e-3, 2e-3, 1e-3, 1e-4, 2e-4, 3e-4])


def read(covariances, settings=SETTINGS, step=STEP):
    noise, pose, results = OdometryNoise(settings), algebra.identity(), []
    for covariance in covariances:
        results.append(noise.step(pose, np.ravel(covariance)))
        pose = algebra.compose(pose, step)
    return np.array(results), noise.habit


@pytest.mark.parametrize("value", [0.0, 1e-17, -1.0, 1e3, 1e9, np.inf, np.nan])
def test_a_covariance_that_says_nothing_gives_the_default(value):
    results, habit = read([np.diag([value] * 6)] * 2)
    np.testing.assert_allclose(results[-1], np.diag(DEFAULT))
    assert habit == "none"


def test_a_ground_robots_unmeasured_axes_are_held_flat():
    results, _ = read([np.diag([1e-3, 1e-3, 1e6, 1e6, 1e6, 0.03])] * 2, step=planar(1.0))
    variances = np.diag(results[-1])
    np.testing.assert_allclose(variances[[0, 1, 5]], [1e-3, 1e-3, 0.03])
    assert (variances[2:5] < 0.1 * DEFAULT[2:5]).all()


def test_a_covariance_that_merely_varies_is_that_of_each_step():
    given = np.diag(PER_STEP) * np.random.default_rng(0).uniform(0.9, 1.1, (500, 1, 1))
    results, habit = read(given)
    np.testing.assert_allclose(results, given)
    assert habit == "per_keyframe"


def test_a_chance_run_of_rises_is_soon_forgotten():
    scales = [1.0, 1.2, 1.4, 1.6, 1.9, 2.2, *[2.0, 2.1] * 3]
    assert read([np.diag(PER_STEP) * scale for scale in scales])[1] == "per_keyframe"


@pytest.mark.parametrize("head_start", [0, 5000])
def test_a_growing_diagonal_gives_its_increments(head_start):
    variances = np.repeat([4e-3, 1e-4], 3)
    results, habit = read([np.diag(variances) * (head_start + k) for k in range(20)])
    np.testing.assert_allclose(np.diag(results[-1]), variances, rtol=1e-6)
    assert habit == "cumulative"


def test_a_filters_propagated_covariance_gives_its_process_noise_all_the_way_round():
    pose, total, given = algebra.identity(), np.zeros((6, 6)), []
    across = algebra.adjoint(algebra.inverse(STEP))
    for _ in range(70):
        given.append(algebra.covariance_on_parent_axes(pose, total))
        pose, total = algebra.compose(pose, STEP), across @ total @ across.T + np.diag(PER_STEP)
    results, _ = read(given)
    np.testing.assert_allclose(np.einsum("nii->ni", results[8:]) / PER_STEP, 1.0, rtol=1e-6)


def test_the_drivers_covariance_can_be_ignored():
    settings = MapperSettings(use_odom_covariance=False)
    assert read([np.diag(PER_STEP)] * 2, settings)[1] == "none"


def test_an_edges_covariance_is_turned_filled_in_and_made_possible():
    reported = np.diag([1.0, 4.0, 0.0, 1e6, 1e6, 0.1])
    reported[0, 1] = reported[1, 0] = 9.0
    covariance = edge_covariance(planar(yaw=np.pi / 2), reported.ravel(), SETTINGS)
    np.testing.assert_allclose(covariance, np.diag([4.0, 1.0, 0.05**2, 1e4, 1e4, 0.1]), atol=1e-7)
