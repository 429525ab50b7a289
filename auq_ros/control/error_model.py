"""Section 4 of the paper in continuous time: the error, how it moves, and the closed loop.

The error `x_e = x⁻¹ ∘ x_d` is `algebra.between`. Its angular velocity `w_e` and its translation
`t_e` are both on the target's axes.
"""

from auq_ros.algebra import formulas
from auq_ros.control.floats import Pose, Vector, add, cross, dot, per_axis, scaled
from auq_ros.control.twist import Twist


def error_rates(error: Pose, target: Pose, twist: Twist, target_twist: Twist) -> Twist:
    """`ṫ_e` and `w_e` while tool and target move with these twists, on the base's axes."""
    relative = Twist(
        add(target_twist.linear, twist.linear, -1.0), add(target_twist.angular, twist.angular, -1.0)
    ).on_child_axes(target)
    target_turn = formulas.rotate_back(target[:4], target_twist.angular)
    return Twist(add(relative.linear, cross(error[4:], target_turn)), relative.angular)


def error_twist(error: Pose, rates: Twist) -> tuple[float, ...]:
    """The AVQ `ξ_e = [0, w_e, v_e]` for which `ẋ_e = ½ x_e ∘ ξ_e`.

    That identity needs `|w_e|² t_e` once in `v_e`; the paper has it twice.
    """
    w, t = rates.angular, error[4:]
    v = add(add(scaled(2.0, rates.linear), w, -2.0 * dot(w, t)), t, dot(w, w))
    return (0.0, *w, *v)


def closing_velocity(k_t: Vector, w_e: Vector, t_e: Vector) -> Vector:
    """`-ṫ_e = K_t t_e + |w_e|² t_e - (w_e·t_e) w_e` of the closed loop; blind to `w_e`'s sign."""
    return add(add(per_axis(k_t, t_e), t_e, dot(w_e, w_e)), w_e, -dot(w_e, t_e))
