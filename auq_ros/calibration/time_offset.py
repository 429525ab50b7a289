"""The coarse time offset, for clocks that differ by milliseconds or by hours.

A rigid body turns equally fast wherever one measures it, so the two streams' rates of turn are
the same signal, shifted. Correlation proposes shifts; a closed-form fit at each picks one.
"""

import numpy as np

from auq_ros import algebra
from auq_ros.algebra import Array
from auq_ros.calibration.observations import Observations, link_from_hand, seen_from_camera, spread
from auq_ros.calibration.options import CalibrationOptions
from auq_ros.calibration.poses import FEWEST_POSES, PoseSeries
from auq_ros.calibration.start import find_start
from auq_ros.calibration.streams import HandStream
from auq_ros.errors import AuqError

_RATE_WINDOW = 0.3
_FINEST_STEP = 0.005
_MOST_STEPS = 200_000
_LEAST_OVERLAP = 0.3
_LEAST_CORRELATION = 0.3
_PROPOSALS = 5
_LEAST_TURN = np.radians(2.0)
_TRIAL_POSES = 300
_AS_GOOD = 1.5
_MOST_UNEXPLAINED = 0.25


def find_time_offset(
    hand: PoseSeries, camera: PoseSeries, options: CalibrationOptions | None = None
) -> float:
    """Roughly what to add to a camera stamp to get hand time; zero where that fits as well."""
    options = options or CalibrationOptions()
    hands, cameras = HandStream(hand, options.max_gap), HandStream(camera)
    seen = seen_from_camera(cameras.poses, options)
    proposals = _correlation_peaks(hands, cameras, seen)
    trials = {offset: _try(hands, cameras.times + offset, seen, options) for offset in proposals}
    unshifted = _try(hands, cameras.times, seen, options)
    if np.isfinite(unshifted[0]):
        # Repeating motion fits at several shifts; clocks that overlap are most likely close.
        trials = dict(sorted({0.0: unshifted, **trials}.items(), key=lambda item: abs(item[0])))
    else:
        trials = {offset: trial for offset, trial in trials.items() if trial[1] < _MOST_UNEXPLAINED}
    if not trials:
        raise no_overlap(hands.times, cameras.times, "and no shift makes their motions match")
    best = min(misfit for misfit, _ in trials.values())
    return next(
        offset for offset, (misfit, _) in trials.items() if misfit <= _AS_GOOD * best + 1e-3
    )


def no_overlap(hand_times: Array, camera_times: Array, detail: str) -> AuqError:
    """The refusal for streams that share too little time."""
    return AuqError(
        "no_overlap",
        f"The hand stream ({hand_times.min():.3f} to {hand_times.max():.3f} s) and the camera "
        f"stream ({camera_times.min():.3f} to {camera_times.max():.3f} s) share fewer than "
        f"{FEWEST_POSES} moments, {detail}. Check that both come from one run, with stamps in "
        "seconds. If the clocks differ by a known amount, give it as time_offset; if the hand "
        "stream is sparse, raise max_gap.",
    )


def _try(
    hands: HandStream, times: Array, seen: Array, options: CalibrationOptions
) -> tuple[float, float]:
    """The misfit with these camera times under the better mount, and its share of the motion."""
    rows = np.flatnonzero((times >= hands.times[0] - 0.1) & (times <= hands.times[-1] + 0.1))
    rows = rows[:: max(1, len(rows) // _TRIAL_POSES)]
    hand, known = hands.at(times[rows])
    if np.count_nonzero(known) < FEWEST_POSES:
        return np.inf, np.inf
    pairs = Observations(link_from_hand(hand[known], options), seen[rows[known]])
    start = min(find_start(pairs), find_start(pairs.other_mount()), key=lambda one: one.misfit)
    moved, turned = spread(start.sample.seen)
    return start.misfit, start.misfit / (moved / pairs.typical_range + turned + 1e-12)


def _correlation_peaks(hands: HandStream, cameras: HandStream, seen: Array) -> list[float]:
    """The shifts at which the two streams' rates agree best, most convincing first."""
    if min(len(hands.times), len(cameras.times)) < 4 * FEWEST_POSES:
        return []
    slower = max(hands.interval, cameras.interval)
    window = max(_RATE_WINDOW, 2.0 * slower)
    turning = spread(hands.poses)[1] > _LEAST_TURN
    hand_times, hand_rates = _rates(hands.times, hands.poses, window, turning)
    camera_times, camera_rates = _rates(cameras.times, seen, window, turning)
    if min(len(hand_times), len(camera_times)) < 2 * FEWEST_POSES:
        return []
    plausible = camera_rates <= 1.5 * np.quantile(hand_rates, 0.99)  # the rest are outliers
    if np.count_nonzero(plausible) > max(0.2 * len(plausible), 2 * FEWEST_POSES):
        camera_times, camera_rates = camera_times[plausible], camera_rates[plausible]
    longer = max(np.ptp(hand_times), np.ptp(camera_times))
    step = max(_FINEST_STEP, slower / 8.0, longer / _MOST_STEPS)
    scores, lags = _correlate(
        _resample(hand_times, hand_rates, step, window),
        _resample(camera_times, camera_rates, step, window),
    )
    peaks: list[float] = []
    while len(peaks) < _PROPOSALS and scores.max() > 0.0:
        lag = lags[np.argmax(scores)]
        peaks.append(float(hand_times[0] - camera_times[0] + lag * step))
        scores[np.abs(lags - lag) * step <= 2.0 * window] = 0.0
    return peaks


def _rates(times: Array, poses: Array, window: float, turning: bool) -> tuple[Array, Array]:
    """Rate of turn, or else speed, over about `window`, at the middle of each."""
    later = np.minimum(np.searchsorted(times, times + window), len(times) - 1)
    spans = times[later] - times
    whole = (spans >= window) & (spans <= 2.0 * window)
    moved, turned = algebra.distance(poses[whole], poses[later[whole]])
    middles, first = np.unique(times[whole] + 0.5 * spans[whole], return_index=True)
    return middles, ((turned if turning else moved) / spans[whole])[first]


def _resample(times: Array, rates: Array, step: float, window: float) -> tuple[Array, Array]:
    """Median-filtered rates on a grid, and ones where the grid is not in a gap."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(rates, 2, mode="edge"), 5)
    elapsed = times - times[0]
    grid = np.arange(0.0, elapsed[-1], step)
    after = np.clip(np.searchsorted(elapsed, grid), 1, len(times) - 1)
    covered = (np.diff(elapsed)[after - 1] <= 2.0 * window).astype(np.float64)
    values = np.interp(grid, elapsed, np.median(windows, axis=1))
    return (values - values.mean()) * covered, covered


def _correlate(hand: tuple[Array, Array], camera: tuple[Array, Array]) -> tuple[Array, Array]:
    """Pearson's r over the overlap at each lag, discounted where the overlap is short."""
    size = 1 << (len(hand[0]) + len(camera[0])).bit_length()
    lags = np.arange(1 - len(camera[0]), len(hand[0]))
    h1, h, hh = (np.fft.rfft(part, size) for part in (hand[1], hand[0], hand[0] ** 2))
    c1, c, cc = (np.fft.rfft(part, size).conj() for part in (camera[1], camera[0], camera[0] ** 2))
    count, sum_h, sum_c, sum_hh, sum_cc, sum_hc = (
        np.fft.irfft(product, size)[lags]
        for product in (h1 * c1, h * c1, h1 * c, hh * c1, h1 * cc, h * c)
    )
    variances = (count * sum_hh - sum_h**2) * (count * sum_cc - sum_c**2)
    correlation = (count * sum_hc - sum_h * sum_c) / np.sqrt(np.maximum(variances, 1e-30))
    overlap = np.maximum(count, 0.0) / max(min(hand[1].sum(), camera[1].sum()), 1.0)
    convincing = (overlap >= _LEAST_OVERLAP) & (correlation >= _LEAST_CORRELATION)
    return np.minimum(correlation, 1.0) * overlap**0.25 * convincing, lags.astype(np.float64)
