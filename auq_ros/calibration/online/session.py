"""One online calibration: the plain object behind `calibration_node`."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from auq_ros.algebra import Array
from auq_ros.calibration.observations import rescaled
from auq_ros.calibration.online import manual
from auq_ros.calibration.online.automatic import Sampler
from auq_ros.calibration.online.clock import ClockSearch
from auq_ros.calibration.online.estimator import Estimator
from auq_ros.calibration.online.frozen import frozen_stream
from auq_ros.calibration.online.history import History
from auq_ros.calibration.online.pairing import Pairing
from auq_ros.calibration.online.planner import Planner
from auq_ros.calibration.online.samples import Sample
from auq_ros.calibration.online.settings import PlanningOptions, SamplingOptions
from auq_ros.calibration.options import METRES_PER_UNIT, CalibrationOptions
from auq_ros.calibration.poses import CameraPrior
from auq_ros.calibration.result import Calibration
from auq_ros.errors import AuqError

_WELL_KNOWN_OFFSET = 0.01


class Session:
    """Give it poses with `add_hand` and `add_camera`, then call `advance`, as often as suits.

    The samples depend on the poses and their stamps alone. `outcome` follows them in steps;
    `settle` brings it fully up to date, and may be called at any time without changing later ones.
    """

    def __init__(
        self,
        options: CalibrationOptions | None = None,
        sampling: SamplingOptions | None = None,
        planning: PlanningOptions | None = None,
    ) -> None:
        self.options = options or CalibrationOptions()
        self._sampling = sampling or SamplingOptions()
        self.pairing = Pairing(self.options, self.options.time_offset or 0.0)
        self.estimator = Estimator(self.options, self._sampling.max_pairs)
        self.outcome = self.estimator.checkpoint
        self.samples_taken = 0
        """Ever, including those since replaced."""
        self._sampler = Sampler(self._sampling, self.options)
        self._clock = ClockSearch(self._sampling, self.options)
        self._planner = Planner(planning or PlanningOptions())
        self._first_view: Array | None = None
        self._settled_on: tuple[object, ...] = ()

    @property
    def calibration(self) -> Calibration | None:
        """The newest result, reliable or not, with the whole offset between the clocks."""
        found = self.outcome.calibration
        if found is None:
            return None
        return dataclasses.replace(found, time_offset=self.pairing.offset + found.time_offset)

    @property
    def next_pose(self) -> Array | None:
        """Where to move the hand, in metres."""
        return self._planner.suggestion

    def add_hand(self, row: Sequence[float]) -> None:
        """Take `t, x, y, z, qx, qy, qz, qw`: finite, with a quaternion that is not zero."""
        self._add(self.pairing.hand, row)

    def add_camera(self, row: Sequence[float]) -> None:
        """As `add_hand`."""
        self._add(self.pairing.camera, row)

    def advance(self) -> None:
        """Sample and solve as far as both streams have come."""
        self.pairing.merge()
        self._repair(self._clock.while_apart(self.pairing))
        self._consume(at_end=False)
        self._plan(at_rest=False)

    def settle(self) -> None:
        """Solve with everything there is, as if the streams ended here."""
        self.advance()
        automatic = self._sampling.sampling == "auto"
        remainder = self._sampler.remainder(self.pairing) if automatic else []
        samples = (*self.estimator.samples, *remainder)
        kept = tuple(self.estimator.samples)
        state = (kept, [sample.camera.tobytes() for sample in remainder])
        if samples != self.outcome.samples and state != self._settled_on:
            self.outcome = self.estimator.solve(samples)
        self._settled_on = state
        self._plan(at_rest=True)

    def take_sample(self) -> int:
        """Sample the arm at rest; return how many detections were averaged. Raises AuqError."""
        self.advance()
        if not len(self.pairing.hand) or not len(self.pairing.camera):
            stream = "camera" if len(self.pairing.hand) else "hand"
            raise AuqError("no_messages", f"No {stream} pose has arrived. Start its source.")
        if self.pairing.clock_gap:
            raise AuqError(
                "mixed_clocks",
                f"The newest hand and camera stamps are {abs(self.pairing.clock_gap):.1f} s "
                "apart. Check that both sources run, on one clock and with the same use_sim_time.",
            )
        if stuck := frozen_stream(self.pairing, self.options):
            raise AuqError("frozen_stream", f"The {stuck} pose is frozen. Check its source.")
        sample, count = manual.take(self.pairing, self._sampling, self.options)
        self._keep(sample)
        self.settle()
        return count

    def undo_sample(self) -> None:
        """Drop the newest manual sample or, if there is none, the newest of all."""
        self._finish()
        samples = self.estimator.samples
        if not samples:
            raise AuqError("too_few_poses", "There is no sample to undo.")
        newest = [sample for sample in samples if sample.origin == "manual"] or samples
        self._go_on_from([sample for sample in samples if sample is not newest[-1]])

    def resume(self, samples: Sequence[Sample], prior: CameraPrior | None, offset: float) -> None:
        """Go on from an earlier run."""
        # Clocks that were far apart may not be so again; they are soon found anew.
        if self.options.time_offset is None and abs(offset) < 1.0:
            self.pairing.offset = offset
        self.estimator.prior = prior
        self._go_on_from(samples)

    def _add(self, stream: History, row: Sequence[float]) -> None:
        stream.add(row)
        if stream.has_restarted:
            self._finish()
            self.pairing.restart(stream)

    def _finish(self) -> None:
        """Stop waiting for poses that might still come."""
        self.pairing.merge()
        self._consume(at_end=True)
        if self._sampling.sampling == "auto":
            for sample in self._sampler.close(self.pairing):
                self._keep(sample)

    def _consume(self, at_end: bool) -> None:
        while (block := self.pairing.next_block(at_end)) is not None:
            if block and self._first_view is None:
                self._first_view = block[0].hand
            for sample in self._sampler.feed(block, self.pairing):
                if self._sampling.sampling == "auto":
                    self._keep(sample)
                found = self._clock.after_sample(self.pairing, self.estimator.troubled)
                if self._repair(found or self._recentred()):
                    break

    def _keep(self, sample: Sample) -> None:
        checkpoint = self.estimator.checkpoint
        self.estimator.add(sample)
        self.samples_taken += 1
        if self.estimator.checkpoint is not checkpoint:
            self.outcome, self._settled_on = self.estimator.checkpoint, ()

    def _recentred(self) -> Pairing | None:
        """A new pairing if the refined offset nears the end of the path kept with each sample."""
        found = self.estimator.checkpoint.reliable
        if found is None or found.time_offset_std is None or self.pairing.is_catching_up:
            return None
        if found.time_offset_std > _WELL_KNOWN_OFFSET:
            return None
        return self._clock.shifted(self.pairing, found.time_offset)

    def _repair(self, pairing: Pairing | None) -> bool:
        """Switch to another offset, and sample the recent past again with it."""
        if pairing is not None:
            self.pairing, self._sampler = pairing, Sampler(self._sampling, self.options)
            self._go_on_from([one for one in self.estimator.samples if one.origin != "auto"])
        return pairing is not None

    def _go_on_from(self, samples: Sequence[Sample]) -> None:
        self.estimator.replace(samples)
        self.outcome, self._settled_on = self.estimator.checkpoint, ()

    def _plan(self, at_rest: bool) -> None:
        if self._first_view is None:
            first = next(self.pairing.remainder(), None) if at_rest else None
            self._first_view = None if first is None else first.hand
        if self._first_view is None or not len(self.pairing.hand):
            return
        metres = METRES_PER_UNIT[self.options.hand_unit]
        hand = rescaled(self.pairing.hand.poses[-1], metres)
        due = self._planner.is_due(hand, self.pairing.hand.end, self.samples_taken)
        if due or (at_rest and self._planner.is_outdated(self.samples_taken)):
            visited = [sample.hand[0] for sample in self.estimator.samples] or [self._first_view]
            known = self.outcome.calibration
            self._planner.suggest(rescaled(np.array(visited), metres), known, self.samples_taken)
