"""The batched product and inverse, against scipy's RigidTransform and dual quaternions."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.spatial.transform import RigidTransform

from auq_ros import algebra
from auq_ros.algebra import Array, dual_quaternion
from benchmarks.harness import best_times, print_table

_SIZES = (1, 100, 10_000, 1_000_000)


def _poses(count: int) -> Array:
    poses = algebra.normalize(np.random.default_rng(count).normal(size=(2, count, 7)))
    return poses[:, 0] if count == 1 else poses


def _compare(count: int, ours: Callable[[], object], peer: Callable[[], object]) -> list[str]:
    loops = min(max(200_000 // count, 1), 1000)

    def looped(operation: Callable[[], object]) -> None:
        for _ in range(loops):
            operation()

    own, other = best_times([partial(looped, ours), partial(looped, peer)])
    each = [f"{1e9 * seconds / loops / count:,.0f}" for seconds in (own, other)]
    return [f"{count:,}", *each, f"{own / other:.2f}"]


def _against_scipy() -> Iterator[list[str]]:
    for count in _SIZES:
        x, y = _poses(count)
        a, b = (RigidTransform.from_matrix(algebra.to_matrix(poses)) for poses in (x, y))
        yield ["product", *_compare(count, partial(algebra.compose, x, y), partial(a.__mul__, b))]
        yield ["inverse", *_compare(count, partial(algebra.inverse, x), a.inv)]


def _against_dual_quaternions() -> Iterator[list[str]]:
    for count in _SIZES:
        x, y = _poses(count)
        p, q = algebra.to_dual_quaternion([x, y])
        yield _compare(
            count, partial(algebra.compose, x, y), partial(dual_quaternion.multiply, p, q)
        )


def main() -> None:
    """Print both tables."""
    print_table(
        "Nanoseconds a pose, against scipy",
        ["Operation", "Batch", "AUQ", "RigidTransform", "Ratio"],
        sorted(_against_scipy(), key=lambda row: row[0], reverse=True),
    )
    print_table(
        "Nanoseconds a product, against dual quaternions on the same batching code",
        ["Batch", "AUQ (7 numbers)", "Dual quaternion (8)", "Ratio"],
        _against_dual_quaternions(),
    )
