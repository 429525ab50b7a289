"""Refuse graphs whose numbers cannot be solved, and name the place."""

import numpy as np

from auq_ros.algebra import Array
from auq_ros.errors import AuqError
from auq_ros.slam.graph import Indices, PoseGraph

# Far beyond any map or sensor, and small enough that no product overflows.
LARGEST_COORDINATE = 1e12
LARGEST_INFORMATION = 1e40
_OFF_PLANE = 1e-6


def check_graph(graph: PoseGraph) -> None:
    """Raise `bad_graph` for NaN, huge numbers, zero quaternions or tilt in a planar graph."""
    if not len(graph.poses):
        raise AuqError("bad_graph", "The graph has no poses. Give at least one.")
    for fault, rows in _pose_faults(graph.poses, graph.planar):
        raise AuqError("bad_graph", f"Vertex {graph.ids[rows[0]]} {fault}. Correct its pose.")
    huge = _beyond(graph.information, LARGEST_INFORMATION)
    faults = _pose_faults(graph.measurements, graph.planar)
    if len(huge):
        faults.append((f"has information that is NaN or beyond {LARGEST_INFORMATION:g}", huge))
    for fault, rows in faults:
        raise AuqError("bad_graph", f"Edge {graph.name_edges(rows)} {fault}. Correct or remove it.")


def _pose_faults(poses: Array, planar: bool) -> list[tuple[str, Indices]]:
    if len(huge := _beyond(poses, LARGEST_COORDINATE)):
        return [(f"has a number that is NaN or beyond {LARGEST_COORDINATE:g}", huge)]
    if len(zero := np.flatnonzero(np.einsum("ni,ni->n", poses[:, :4], poses[:, :4]) < 1e-12)):
        return [("has a quaternion of zero", zero)]
    if planar and len(tilted := _beyond(poses[:, (1, 2, 6)], _OFF_PLANE)):
        return [("has z, roll or pitch, though 3x3 information makes the graph planar", tilted)]
    return []


def _beyond(values: Array, bound: float) -> Indices:
    if -bound <= values.min(initial=0.0) and values.max(initial=0.0) <= bound:
        return np.empty(0, dtype=np.int64)
    return np.flatnonzero(~(np.abs(values.reshape(len(values), -1)) <= bound).all(axis=1))
