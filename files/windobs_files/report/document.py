"""The words and tables of the test report."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from windobs.bundle.wording import describe_observer
from windobs.common import page
from windobs.estimate import Quality
from windobs_files.display import with_unit
from windobs_files.means import MastComparison, MastScore, period_name
from windobs_files.report.result_files import (
    beside,
    holds_other_data,
    write_run_json,
    write_run_junit,
)
from windobs_files.report.run import Run
from windobs_files.scoring import RECOVERY_S, Score
from windobs_files.trace import Array

_LISTED_MEANS = 144  # A day of 10-minute means.
_LIBRARIES = ("numpy", "numba", "pymodbus", "asyncua")


def write_results(path: Path, run: Run, kept: Iterable[Path | str | None] = ()) -> Run:
    """Write a file replay's page, and its JSON and JUnit files beside it.

    Those two replace no other kind of file, nor one of `kept`. The run returns with a note then.
    """
    write_report(path, run)
    if (paths := beside(path)) is None:
        return run
    others = {Path(name).resolve() for name in kept if name}
    taken = [p for p in (paths.json, paths.junit) if p.resolve() in others or holds_other_data(p)]
    if paths.json not in taken:
        write_run_json(paths.json, run)
    if paths.junit not in taken:
        write_run_junit(paths.junit, run, "estimate", run.notes)
    notes = [f"{p} holds something else, so that result file is not written" for p in taken]
    return replace(run, notes=[*run.notes, *notes])


def write_report(path: Path, run: Run) -> None:
    """Write the page atomically."""
    from windobs_files.report import decisions, figures, mast_figures  # matplotlib takes a second.

    finite = {title: np.asarray(s)[np.isfinite(s)] for title, s in run.timings.items()}
    timings = {title: seconds for title, seconds in finite.items() if len(seconds)}
    has_truth = run.curves.envelope("truth") is not None
    if mast := run.curves.mast:
        mast.finish()
    page.write_page(
        path,
        Path(__file__).with_name("report.html"),
        title=f"Test report: {run.trace}",
        subtitle=f"{run.setting} · {run.bundle.machine.name} · {describe_observer(run.bundle)}",
        run=run,
        has_truth=has_truth,
        conclusion=_conclusion(run, has_truth),
        recovery_s=RECOVERY_S,
        headline=_headline(run.score, has_truth),
        accuracy=_accuracy(run.score) if has_truth else {},
        means_name=period_name(mast.means[-1].period_s) if mast else "",
        means=_mean_rows(mast, run.curves.start) if mast else [],
        means_figure=mast_figures.means_and_scatter(mast, run.curves.start) if mast else None,
        quality=_quality_rows(run),
        faults=[(f.label, with_unit(f.start, "s"), _duration(f.duration)) for f in run.faults],
        timings=_timing_rows(timings),
        setup=_setup(run),
        timeline_figure=figures.timeline(run.curves, run.faults),
        decisions=decisions.facts(run.curves),
        decisions_figure=decisions.timeline(run.curves),
        transfer_figure=decisions.transfer_function(run.curves),
        statistics_figure=figures.statistics(run.curves),
        timing_figure=figures.timing(timings),
    )


def _duration(seconds: float) -> str:
    return "to the end" if math.isinf(seconds) else with_unit(seconds, "s") if seconds else "once"


def _conclusion(run: Run, has_truth: bool) -> str:
    checks, failures = run.verdict.checks, run.verdict.failures
    judged = sum(check.judged for check in checks)
    if failures:
        names = "; ".join(check.name for check in failures)
        return f"{len(failures)} of {judged} checks failed: {names}."
    if judged == len(checks):
        return f"All {judged} checks are within their limits."
    why = "The others could not be measured on this run."
    if not has_truth:
        why = "There is no reference wind, so accuracy was not judged."
    return f"{judged} of {len(checks)} checks were judged, and none failed. {why}"


def _headline(score: Score, has_truth: bool) -> dict[str, str]:
    good = {"Good after settling": with_unit(100 * score.good_fraction, "%", ".1f")}
    if not has_truth:
        size = {"Length": with_unit(score.duration_s, "s", ",.1f"), "Samples": f"{score.samples:,}"}
        return good | size
    if mast := score.mast:
        return {
            "Mast's mean": with_unit(mast.reference_mean, "m/s"),
            "Bias": with_unit(score.good_bias, "m/s", "+.2f"),
            f"RMS of {period_name(mast.period_s)} means": with_unit(mast.rms, "m/s"),
            "R²": with_unit(mast.r_squared, "", ".3f"),
            **good,
        }
    return {
        "RMS error": with_unit(score.good_rms, "m/s"),
        "Bias": with_unit(score.good_bias, "m/s", "+.2f"),
        "Lag": with_unit(score.lag_s, "s"),
        "Worst error": with_unit(score.worst_good_error, "m/s"),
        **good,
    }


def _accuracy(score: Score) -> dict[str, str]:
    def errors(rms: float, bias: float) -> str:
        return f"RMS {with_unit(rms, 'm/s', '.3f')}, bias {with_unit(bias, 'm/s', '+.3f')}"

    if score.mast:
        return _regression(score.mast) | {
            "Sample by sample, with the point's own turbulence": errors(
                score.good_rms, score.good_bias
            )
        }
    rows = {
        "Error, good samples": errors(score.good_rms, score.good_bias),
        "Error, good and uncertain": errors(score.rms, score.bias),
        "Errors within ±2 σ": with_unit(100 * score.coverage, "%", ".1f"),
    }
    if not math.isnan(score.rosco_rms):
        rows["ROSCO's filter on the same run"] = f"RMS {with_unit(score.rosco_rms, 'm/s', '.3f')}"
    return rows


def _regression(mast: MastScore) -> dict[str, str]:
    line = f"estimate = {mast.slope:.3f} × mast {mast.offset:+.2f} m/s, R² {mast.r_squared:.3f}"
    title = f"Regression of {period_name(mast.regression_period_s)} means"
    return {} if math.isnan(mast.slope) else {title: line}


def _mean_rows(mast: MastComparison, start: float) -> list[tuple[str, ...]]:
    """The longest means, unless they are too many to list."""
    means = mast.means[-1]
    return [
        (
            with_unit((middle - means.period_s / 2 - start) / 60, "min", "z,.0f"),
            *(with_unit(value, "m/s") for value in (reference, wind)),
            with_unit(wind - reference, "m/s", "+.2f"),
        )
        for middle, reference, wind in (means.points if means.count <= _LISTED_MEANS else ())
    ]


def _quality_rows(run: Run) -> list[tuple[str, str, str]]:
    curves = run.curves
    seconds = {quality.name.capitalize(): curves.quality_s[quality] for quality in Quality}
    seconds |= {f"Reason: {name}": time for name, time in curves.reasons().items()}
    total = curves.quality_s.sum() or math.nan
    return [(k, with_unit(s, "s"), with_unit(100 * s / total, "%")) for k, s in seconds.items()]


def _timing_rows(timings: Mapping[str, Array]) -> list[tuple[str, ...]]:
    rows = []
    for title, seconds in timings.items():
        values = (*np.percentile(seconds, (50, 99, 100)), seconds.std())
        rows.append((title, f"{len(seconds):,}", *(with_unit(1e3 * v, "ms") for v in values)))
    return rows


def _setup(run: Run) -> dict[str, str]:
    bundle, score = run.bundle, run.score
    versions = ", ".join(f"{name} {v}" for name, v in page.versions(*_LIBRARIES).items())
    return {
        "Trace": f"{run.trace}: {score.samples:,} samples in {with_unit(score.duration_s, 's')}",
        **run.facts,
        "Bundle": f"{bundle.machine.name}, {describe_observer(bundle)}, at {bundle.rate_hz:g} Hz",
        "Bundle checksum (SHA-256)": bundle.checksum,
        "Versions": versions,
    }
