"""Pass or fail: a score against stated limits."""

import argparse
import math
from collections.abc import Iterable
from dataclasses import dataclass

from windobs.errors import InputError
from windobs_files.means import FAST_HZ, period_name
from windobs_files.scoring import RECOVERY_S, SETTLE_S, WRONG_M_S, Score

# A rotor averages small eddies, so the estimate must hold less of them than one point does. The
# margin is for the scatter of a short run.
MAX_FAST_RATIO = 1.3
MIN_STOPPED = 97.0  # In %. The rest allows for moments in which the signals leave the state open.


@dataclass(frozen=True)
class Limits:
    """What a run must meet. Pass `settle_s` on to the scorer."""

    max_rms: float = 1.0
    max_bias: float = 0.5
    max_lag: float = 2.0
    max_wrong: float = 1.0
    min_good: float = 97.0
    settle_s: float = SETTLE_S


# Field of Limits: option, unit, meaning.
_OPTIONS = {
    "max_rms": ("--max-rms", "M/S", "the RMS error while good"),
    "max_bias": ("--max-bias", "M/S", "the size of the mean error while good"),
    "max_lag": ("--max-lag", "S", "the lag behind the truth"),
    "max_wrong": ("--max-wrong", "S", f"the longest time good and over {WRONG_M_S:g} m/s wrong"),
    "min_good": ("--min-good", "PERCENT", "the share of healthy operation that is good"),
    "settle_s": ("--settle", "S", "the time at the start that is not scored"),
}


@dataclass(frozen=True)
class Check:
    """One measured value against its limit.

    A NaN could not be measured. It is not judged, unless the check is `required`: then it fails.
    """

    name: str
    value: float
    limit: float
    unit: str
    at_least: bool = False
    required: bool = False
    key: str = ""  # By which a test case's expectations replace it.

    @property
    def judged(self) -> bool:
        return self.required or not math.isnan(self.value)

    @property
    def failed(self) -> bool:
        within = self.value >= self.limit if self.at_least else self.value <= self.limit
        return self.judged and not within

    @property
    def outcome(self) -> str:
        return "fail" if self.failed else "pass" if self.judged else "not judged"

    @property
    def value_text(self) -> str:
        if not math.isfinite(self.value):
            return "not measured" if math.isnan(self.value) else "never"
        return f"{self.value:,.{2 if self.unit else 0}f} {self.unit}".strip()

    @property
    def limit_text(self) -> str:
        return f"{'at least' if self.at_least else 'at most'} {self.limit:g} {self.unit}".strip()

    def __str__(self) -> str:
        return f"{self.name}: {self.value_text} ({self.limit_text}): {self.outcome}"


@dataclass(frozen=True)
class Verdict:
    """A run passes if no check fails."""

    checks: tuple[Check, ...]

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.failed]

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def judged(self) -> bool:
        return any(check.judged for check in self.checks)

    @property
    def outcome(self) -> str:
        return "fail" if self.failures else "pass" if self.judged else "not judged"


def judge(score: Score, limits: Limits | None = None, more: Iterable[Check] = ()) -> Verdict:
    """Hold a score against the limits. `more` adds the caller's own checks, such as latency."""
    limits = limits or Limits()
    healthy, again = "Good in healthy operation", "Good again after a fault"
    checks = [
        *_accuracy_checks(score, limits),
        Check(healthy, 100 * score.availability, limits.min_good, "%", True, key="min_good"),
    ]
    if not math.isnan(score.longest_recovery_s):
        checks.append(Check(again, score.longest_recovery_s, RECOVERY_S, "s", key="max_recovery"))
    if score.good_samples == 0 and limits.min_good > 0:
        # Nothing above can be measured on such a run. It passes only if no estimate was due.
        stopped = Check(
            "Parked or without load", 100 * score.stopped_fraction, MIN_STOPPED, "%", True
        )
        never = Check("Good estimates", 0, 1, "", at_least=True)
        checks.append(stopped if stopped.outcome == "pass" else never)
    return Verdict((*checks, *more))


def _accuracy_checks(score: Score, limits: Limits) -> list[Check]:
    """One point differs from the rotor's mean by its own turbulence, so there only means count."""
    bias = Check(
        "Size of the bias while good", abs(score.good_bias), limits.max_bias, "m/s", key="max_bias"
    )
    if mast := score.mast:
        means, fast = f"{period_name(mast.period_s)} means", f"Content above {FAST_HZ:g} Hz"
        return [
            Check(f"Largest difference of {means}", mast.worst, WRONG_M_S, "m/s"),
            Check(f"RMS difference of {means}", mast.rms, limits.max_rms, "m/s", key="max_rms"),
            bias,
            Check(fast, mast.fast_ratio, MAX_FAST_RATIO, "times the mast's"),
        ]
    wrong = f"Longest time good and over {WRONG_M_S:g} m/s wrong"
    return [
        Check(wrong, score.longest_wrong_good_s, limits.max_wrong, "s", key="max_wrong"),
        Check("RMS error while good", score.good_rms, limits.max_rms, "m/s", key="max_rms"),
        bias,
        Check("Lag", score.lag_s, limits.max_lag, "s", key="max_lag"),
    ]


def add_limit_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that `read_limits` collects."""
    group = parser.add_argument_group("limits of the verdict")
    for name, (option, unit, meaning) in _OPTIONS.items():
        group.add_argument(
            option,
            dest=name,
            type=float,
            default=getattr(Limits, name),
            metavar=unit,
            help=f"{meaning} (default: %(default)g)",
        )


def read_limits(args: argparse.Namespace) -> Limits:
    """Check and collect the options that `add_limit_arguments` added."""
    for name, (option, unit, _) in _OPTIONS.items():
        value = getattr(args, name)
        if not 0 <= value <= (100 if unit == "PERCENT" else math.inf):
            allowed = "from 0 to 100" if unit == "PERCENT" else "0 or more"
            raise InputError(f"{option} {value:g}: must be {allowed}")
    return Limits(**{name: getattr(args, name) for name in _OPTIONS})
