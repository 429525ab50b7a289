"""Small graphs, and a plain chi2 to hold the solver's against."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from auq_ros import algebra
from benchmarks import graph_cases

BACKENDS = ("cholmod", "superlu", "pcg")


def need(backend):
    """The back end's name; the test is skipped if it is not installed."""
    if backend == "cholmod":
        pytest.importorskip("cvxopt", reason="the cholmod back end needs cvxopt")
    return backend


def tangled(planar=False, count=12, noise=(0.05, 0.05), seed=0):
    """Random poses, odometry, closures in both directions and full information. With truth."""
    generator = np.random.default_rng(seed)
    positions, turns = generator.normal(0, 3, (count, 3)), generator.normal(0, 2, (count, 3))
    if planar:
        positions[:, 2] = turns[:, :2] = 0.0
    truth = algebra.from_position_rotvec(positions, turns)
    edges = np.vstack(
        [graph_cases.pairs(count, n)[:, ::way] for n, way in [(1, 1), (3, -1), (5, 1)]]
    )
    graph = graph_cases.measured(truth, edges, noise, seed, planar)
    mixing = np.eye(3 if planar else 6) + generator.normal(0, 0.2, graph.information.shape)
    graph.information[:] = mixing @ graph.information @ mixing.swapaxes(1, 2)
    return graph, truth


def plain_errors(graph, poses):
    """g2o's errors in full angles, by 4x4 matrices and scipy."""
    matrices = algebra.to_matrix(poses)
    expected = matrices[graph.edges[:, 0]] @ algebra.to_matrix(graph.measurements)
    errors = np.linalg.inv(expected) @ matrices[graph.edges[:, 1]]
    if graph.planar:
        return np.column_stack([errors[:, :2, 3], np.arctan2(errors[:, 1, 0], errors[:, 0, 0])])
    xyzw = Rotation.from_matrix(errors[:, :3, :3]).as_quat()
    return np.hstack([errors[:, :3, 3], 2.0 * xyzw[:, :3] * np.sign(xyzw[:, 3:])])


def whitened_errors(graph, poses):
    return np.einsum(
        "mji,mj->mi", np.linalg.cholesky(graph.information), plain_errors(graph, poses)
    )


def plain_chi2(graph):
    errors = plain_errors(graph, graph.poses)
    return float(np.einsum("mi,mij,mj->", errors, graph.information, errors))


def assert_same_poses(found, expected, tolerance):
    np.testing.assert_allclose(
        algebra.to_matrix(found), algebra.to_matrix(expected), rtol=0, atol=tolerance
    )


def codes(result):
    return [notice.code for notice in result.warnings]
