"""A closed-form start that outliers cannot drag: the best of many small subsets, refitted."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from auq_ros.algebra import Array
from auq_ros.calibration.closed_form import Guesses, LinearEquations
from auq_ros.calibration.observations import Observations
from auq_ros.calibration.outliers import FEWEST_TO_JUDGE
from auq_ros.calibration.poses import Indices

_MOST_ROWS = 200
_SUBSETS = 32
_SUBSET_SIZE = 4
_GATE = 16.0  # squared error over its median
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Start:
    """A first answer, and its median errors as angles: lengths are divided by the range."""

    guess: Guesses
    sample: Observations
    """The pairs it was fitted to."""
    position_error: float
    """With the camera's distances rescaled to fit best."""
    unscaled_position_error: float
    angle_error: float

    @property
    def misfit(self) -> float:
        """Both errors as one number, which a wrong unit does not affect."""
        return self.position_error + self.angle_error

    @property
    def factor(self) -> float:
        """The camera's distances over the hand's."""
        return float(self.guess.factor[0])


def find_start(observations: Observations, robust: bool = True) -> Start:
    """Solve in closed form on rows spread over the motion, leaving out gross outliers."""
    rows = observations.representatives
    if len(rows) > _MOST_ROWS:
        rows = rows[np.linspace(0, len(rows) - 1, _MOST_ROWS).astype(np.intp)]
    sample = observations.select(rows)
    equations = LinearEquations(sample)
    everything = np.arange(len(sample))
    guess = equations.solve(everything[None])
    errors = equations.squared_errors(guess)
    kept = everything
    if robust and len(sample) >= FEWEST_TO_JUDGE:
        others = equations.squared_errors(equations.solve(_subsets(len(sample))))
        kept = _consensus(np.concatenate([errors, others], axis=1))
    if len(kept) < len(sample):
        guess = equations.solve(kept[None])
        errors = equations.squared_errors(guess)
        sample = sample.select(kept)
    unscaled = equations.squared_errors(guess, np.ones(1))[:1]
    position, angle, unscaled_position = np.sqrt(_majority(np.concatenate([errors, unscaled])))[
        :, 0
    ]
    return Start(guess, sample, float(position), float(unscaled_position), float(angle))


@lru_cache(maxsize=_MOST_ROWS)
def _subsets(count: int) -> Indices:
    """Always the same for one count, so that the same data gives the same answer."""
    draws = np.random.default_rng(0).random((_SUBSETS, count))
    return np.argsort(draws, axis=1)[:, :_SUBSET_SIZE]


def _majority(errors: Array) -> Array:
    """The error that a bare majority stays under, and always more poses than fit by themselves."""
    count = errors.shape[-1]
    place = min(max(count // 2, _SUBSET_SIZE), count - 1)
    return np.asarray(np.partition(errors, place, axis=-1)[..., place] + _ROUNDING)


def _consensus(errors: Array) -> Indices:
    """The rows that agree with the best guess."""
    levels = _majority(errors)
    level = levels[:, np.argmin(levels[0] * levels[1])]
    ratios = np.max(errors / level[:, None, None], axis=0)
    # Among guesses that suit the majority, prefer the one that also explains the rest.
    best = np.argmin(np.minimum(ratios, _GATE).sum(axis=1))
    kept = np.flatnonzero(ratios[best] <= _GATE)
    return kept if len(kept) > _SUBSET_SIZE else np.arange(errors.shape[-1])
