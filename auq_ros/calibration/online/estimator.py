"""From samples to an estimate: when to solve, what to keep, and what may be relied on."""

from collections.abc import Sequence
from dataclasses import dataclass

from auq_ros.calibration.online.change import ChangeWatch
from auq_ros.calibration.online.samples import Sample, solve, thinned
from auq_ros.calibration.options import CalibrationOptions
from auq_ros.calibration.poses import CameraPrior
from auq_ros.calibration.result import Calibration
from auq_ros.errors import AuqError, Notice

_GROWTH_BETWEEN_SOLVES = 0.1
_SAMPLES_TO_JUDGE_BY = 8
_SUSPECTS_TO_DOUBT = 6
_UNDETERMINED = ("no_rotation", "single_axis", "free_rotation", "uncertain")
_DOUBTED = ("mount_unconfirmed", "poor_fit", "scale_mismatch", "scale_unobservable")


def objections(status: str, warnings: Sequence[Notice]) -> list[Notice]:
    """The warnings that keep a result off TF."""
    weak = warnings if status == "weak" else ()
    return [notice for notice in weak if notice.code in _UNDETERMINED + _DOUBTED]


@dataclass(frozen=True, eq=False)
class Outcome:
    """What came of one solve: a calibration or a refusal."""

    samples: tuple[Sample, ...]
    calibration: Calibration | None = None
    refusal: Notice | None = None

    @property
    def reliable(self) -> Calibration | None:
        """The calibration, if all six directions are determined and nothing speaks against it."""
        found = self.calibration
        return found if found is not None and not objections(found.status, found.warnings) else None


class Estimator:
    """Solves at fixed sample counts, so that what it decides never depends on the wall clock."""

    def __init__(self, options: CalibrationOptions, max_pairs: int) -> None:
        self._options, self._max_pairs = options, max_pairs
        self.samples: list[Sample] = []
        self.prior: CameraPrior | None = None
        self.changes = 0
        self.last_change: Notice | None = None
        self._watch = ChangeWatch()
        self._unsolved = 0
        self.checkpoint = self.solve(())
        """The last of the solves at fixed counts; new samples are held against it."""

    @property
    def troubled(self) -> bool:
        """Whether the samples do not fit, for a reason that is not known."""
        found, refusal = self.checkpoint.calibration, self.checkpoint.refusal
        if found is None:
            return refusal is not None and refusal.code != "too_few_poses"
        return self.puzzled or any(notice.code == "poor_fit" for notice in found.warnings)

    @property
    def puzzled(self) -> bool:
        """Whether a long run of samples contradicts the estimate, and no move explains it."""
        return self._watch.puzzled

    @property
    def doubtful(self) -> bool:
        """Whether the newest samples keep contradicting the estimate."""
        return len(self._watch.suspects) >= _SUSPECTS_TO_DOUBT

    def add(self, sample: Sample) -> None:
        """Keep a sample, and solve if it is time to."""
        self.samples.append(sample)
        self._unsolved += 1
        known = self.checkpoint.reliable
        if known is not None and len(self.checkpoint.samples) >= _SAMPLES_TO_JUDGE_BY:
            change = self._watch.observe(sample, known, self._solve_afresh)
            if change is not None:
                self.changes, self.last_change = self.changes + 1, change.notice
                self.prior = None
                if change.camera_stayed:
                    self.prior = CameraPrior(known.camera, known.covariance)
                self.replace(change.samples)
        due = max(1.0, _GROWTH_BETWEEN_SOLVES * len(self.checkpoint.samples))
        if self._unsolved - len(self._watch.suspects) >= due:
            self._take_stock()

    def replace(self, samples: Sequence[Sample]) -> None:
        """Go on from these samples alone."""
        self.samples, self._watch = list(samples), ChangeWatch()
        self._take_stock()

    def solve(self, samples: Sequence[Sample]) -> Outcome:
        """Calibrate from `samples` and the prior. Changes nothing."""
        try:
            return Outcome(tuple(samples), solve(samples, self._options, self.prior))
        except AuqError as error:
            return Outcome(tuple(samples), refusal=Notice(error.code, error.message))

    def _solve_afresh(self, samples: Sequence[Sample]) -> Calibration | None:
        try:
            return solve(samples, self._options, None)
        except AuqError:
            return None

    def _take_stock(self) -> None:
        suspects = self._watch.suspects
        trusted = self.samples[: len(self.samples) - len(suspects)]
        trusted = thinned(trusted, self._max_pairs, self._options)
        self.samples, self._unsolved = trusted + suspects, len(suspects)
        self.checkpoint = self.solve(trusted)
