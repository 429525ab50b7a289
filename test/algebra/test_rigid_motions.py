"""AUQs held against scipy's rotations and homogeneous matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation, Slerp

from auq_ros import algebra
from auq_ros.algebra import quaternion
from auq_ros.errors import AuqError
from auq_ros.optimize import numerical_jacobian

FLIP = np.array([-1, -1, -1, -1, 1, 1, 1])


def random_motions(seed, count=100):
    """AUQs, and the same motions as matrices made without our code."""
    random = np.random.default_rng(seed)
    xyzw, position = random.normal(size=(count, 4)), random.normal(size=(count, 3))
    xyzw[:10, 3] = 0.0  # half turns
    xyzw[10:20, :3] *= 1e-9
    matrices = np.tile(np.eye(4), (count, 1, 1))
    matrices[:, :3, :3], matrices[:, :3, 3] = Rotation.from_quat(xyzw).as_matrix(), position
    return algebra.from_position_quaternion(position, xyzw), matrices


@pytest.mark.parametrize("count", [100, 10_000])
def test_product_inverse_and_action_are_those_of_matrices(count):
    (x, a), (y, b) = random_motions(0, count), random_motions(1, count)
    assert_allclose(algebra.to_matrix(algebra.compose(x, y)), a @ b, atol=1e-12)
    assert_allclose(algebra.to_matrix(algebra.inverse(x)), np.linalg.inv(a), atol=1e-12)
    assert_allclose(algebra.act(x, b[:, :3, 3]), (a @ b)[:, :3, 3], atol=1e-12)


def test_quaternion_product_is_scipys():
    p, q = (algebra.to_position_quaternion(random_motions(seed)[0])[1] for seed in (0, 1))
    ours = quaternion.multiply(np.roll(p, 1, axis=1), np.roll(q, 1, axis=1))
    theirs = Rotation.from_quat(p) * Rotation.from_quat(q)
    assert_allclose(quaternion.to_matrix(ours), theirs.as_matrix(), atol=1e-12)
    assert_allclose(quaternion.angle(ours), theirs.magnitude(), atol=1e-12)


def test_conversions_go_there_and_back():
    x, matrices = random_motions(2)
    rotvecs = Rotation.from_matrix(matrices[:, :3, :3]).as_rotvec()
    for again in (
        algebra.from_matrix(matrices),
        algebra.from_position_quaternion(*algebra.to_position_quaternion(x)),
        algebra.from_position_rotvec(matrices[:, :3, 3], rotvecs),
        algebra.from_dual_quaternion(algebra.to_dual_quaternion(x)),
        algebra.from_tangent(algebra.to_tangent(x)),
    ):
        assert_allclose(algebra.to_matrix(again), matrices, atol=1e-12)


def test_nearest_rotation_ignores_stretch():
    x, matrices = random_motions(3)
    nearest = quaternion.nearest_to_matrix(matrices[:, :3, :3] @ np.diag([3.0, 1.0, -0.2]))
    assert_allclose(np.abs(np.sum(nearest * x[:, :4], axis=1)), 1.0, atol=1e-12)


@pytest.mark.parametrize(
    "matrix",
    [np.diag([1, 1, -1, 1]), np.diag([2, 2, 2, 1]), np.eye(4) + np.eye(4, k=-3), np.zeros((4, 4))],
    ids=["mirrored", "scaled", "transposed", "zero"],
)
def test_a_matrix_that_is_no_rigid_motion_is_refused(matrix):
    with pytest.raises(AuqError, match="not a rigid motion"):
        algebra.from_matrix(matrix)


def test_leading_axes_broadcast_and_may_be_empty():
    x = random_motions(4)[0]
    table = algebra.compose(x[:5, None], x[:3])
    assert table.shape == (5, 3, 7)
    assert_allclose(table[4, 2], algebra.compose(x[4], x[2]), atol=1e-14)
    assert algebra.act(x[0], np.zeros((2, 8, 3))).shape == (2, 8, 3)
    assert algebra.from_matrix(algebra.to_matrix(table)).shape == (5, 3, 7)
    assert algebra.inverse(algebra.compose(x[:0], x[0])).shape == (0, 7)


def test_a_wrong_shape_is_named():
    with pytest.raises(AuqError, match=r"shape \(3, 8\)"):
        algebra.inverse(np.ones((3, 8)))


def test_interpolation_is_slerp_and_a_straight_line():
    (x, a), (y, b) = random_motions(5), random_motions(6)
    fractions = np.linspace(0, 1, 7)
    for i in range(20, 40):
        path = algebra.to_matrix(algebra.interpolate(x[i], y[i], fractions))
        slerp = Slerp([0, 1], Rotation.from_matrix([a[i, :3, :3], b[i, :3, :3]]))
        assert_allclose(path[:, :3, :3], slerp(fractions).as_matrix(), atol=1e-12)
        assert_allclose(path[:, :3, 3], np.linspace(a[i, :3, 3], b[i, :3, 3], 7), atol=1e-12)


def test_the_quaternions_sign_changes_nothing_at_half_turns_either():
    x, e = random_motions(7)[0], algebra.identity()
    assert_allclose(algebra.to_tangent(x * FLIP), algebra.to_tangent(x), atol=1e-14)
    assert_allclose(algebra.canonical(x * FLIP), algebra.canonical(x))
    assert_allclose(algebra.distance(x, x * FLIP), 0.0, atol=1e-14)
    halfway = algebra.interpolate(e, x, 0.5), algebra.interpolate(e * FLIP, x, 0.5)
    assert_allclose(algebra.distance(*halfway), 0.0, atol=1e-14)


def test_mean_is_scipys_whatever_the_signs():
    x, matrices = random_motions(8)
    weights = np.linspace(0.1, 2.0, len(x))
    x[::2] *= FLIP
    mean = algebra.to_matrix(algebra.mean(x, weights))
    expected = Rotation.from_matrix(matrices[:, :3, :3]).mean(weights).as_matrix()
    assert_allclose(mean[:3, :3], expected, atol=1e-10)
    assert_allclose(mean[:3, 3], np.average(matrices[:, :3, 3], axis=0, weights=weights))


@pytest.mark.parametrize("row", [12, 30, 31, 32])
def test_jacobians_match_finite_differences(row):
    x = random_motions(9)[0][row]
    carried = lambda step: algebra.to_tangent(algebra.compose(x, step, algebra.inverse(x)))  # noqa: E731
    for analytic, numerical in (
        (algebra.step_jacobian(x), numerical_jacobian(lambda y: y, x)),
        (
            algebra.tangent_jacobian(algebra.to_tangent(x)),
            numerical_jacobian(algebra.to_tangent, x),
        ),
        (algebra.adjoint(x), numerical_jacobian(carried, algebra.identity())),
    ):
        assert_allclose(analytic, numerical, atol=1e-7)


def test_covariance_on_parent_axes_matches_sampling():
    x, deviations = random_motions(10)[0][50], np.array([1, 2, 3, 4, 5, 6]) * 1e-3
    samples = algebra.retract(x, np.random.default_rng(0).normal(size=(20_000, 6)) * deviations)
    turns = quaternion.to_rotvec(algebra.compose(samples, algebra.inverse(x))[:, :4])
    sampled = np.cov(np.hstack([algebra.position(samples), turns]).T)
    expected = algebra.covariance_on_parent_axes(x, np.diag(deviations**2))
    assert_allclose(sampled, expected, atol=1e-6)
