"""A result in a few lines of text."""

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tqdm import tqdm

from windobs.bundle.wording import describe_observer
from windobs.errors import printable
from windobs.estimate import Quality, reason_text
from windobs_files.display import aligned, mast_summary, with_unit
from windobs_hil.plc import Program
from windobs_hil.rig.chain import Progress
from windobs_hil.rig.evaluation import Result
from windobs_hil.rig.outcomes import Outcome
from windobs_hil.rig.update import Update


@contextmanager
def progress_bar(program: Program) -> Iterator[Progress]:
    """Show the replay and the subscriber's latest value, on a terminal only."""
    with tqdm(
        total=len(program.raw) * program.cycle_s,
        bar_format="{desc} |{bar}| {remaining} to go",
        leave=False,
        disable=not sys.stderr.isatty(),
    ) as bar:

        def show(replayed_s: float, update: Update) -> None:
            wind = (
                "     -    " if math.isnan(update.wind_speed) else f"{update.wind_speed:6.2f} m/s"
            )
            state = f"{Quality(update.quality).name.lower():9}"
            bar.set_description_str(
                f"{program.first_time + replayed_s:7.1f} s {wind} {state}", False
            )
            bar.update(replayed_s - bar.n)

        yield show


def summary(result: Result) -> list[str]:
    run, transport = result.run, result.transport
    lines = [
        f"{run.trace}, {run.facts['Window']}: PLC on {run.facts['PLC']}, "
        f"{describe_observer(run.bundle)}, subscriber on {run.facts['Subscriber']}",
        *_accuracy(result),
        *(f"  sensor   {sensor}" for sensor in run.named_sensors),
        f"  samples  {with_unit(100 * transport.samples_used, '%', '.1f')} reached the subscriber; "
        f"{transport.overruns:,} overruns, {transport.reconnects:,} reconnects",
    ]
    if not math.isnan(transport.max_difference):
        lines.append(
            f"  offline  differs by {transport.rms_difference:.2g} m/s RMS, "
            f"{transport.max_difference:.2g} m/s at most"
        )
    if not result.wiring.lock_step:
        lines += [
            f"  latency  median {_ms(transport.latency_median_s)}, "
            f"99th percentile {_ms(transport.latency_p99_s)}, most {_ms(transport.latency_max_s)}",
            f"  jitter   {_ms(transport.jitter_s)}",
        ]
    if result.wiring.write_back:
        lines.append(f"  written  {result.capture.writes:,} requests reached the PLC")
    if result.outcomes:
        lines += ["", *(f"  {line}" for line in aligned(fault_rows(result.outcomes))), ""]
    return [printable(line) for line in lines]


def fault_rows(outcomes: Sequence[Outcome]) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [
        ("fault", "at", "detected after", "worst while good", "good again after", "as")
    ]
    rows += [
        (
            outcome.fault.label,
            f"{outcome.fault.start:g} s",
            "stayed good" if math.isinf(outcome.detect_s) else with_unit(outcome.detect_s, "s"),
            with_unit(outcome.worst_good_error, "m/s"),
            "never" if math.isinf(outcome.recover_s) else with_unit(outcome.recover_s, "s"),
            reason_text(outcome.reason),
        )
        for outcome in outcomes
    ]
    return rows


def _accuracy(result: Result) -> Iterator[str]:
    score = result.run.score
    if score.mast:
        yield mast_summary(score.mast, score.good_bias)
    elif not math.isnan(score.good_rms):
        rosco = "" if math.isnan(score.rosco_rms) else f"; ROSCO's RMS {score.rosco_rms:.3f} m/s"
        yield (
            f"  error    RMS {score.good_rms:.3f} m/s, bias {score.good_bias:+.3f} m/s, "
            f"worst {score.worst_good_error:.2f} m/s{rosco}"
        )
        yield f"  lag      {with_unit(score.lag_s, 's')}"
    share = with_unit(100 * score.good_fraction, "%", ".1f")
    yield f"  good     {share} of the time after the first {score.settle_s:g} s"


def _ms(seconds: float) -> str:
    return with_unit(1000 * seconds, "ms")
