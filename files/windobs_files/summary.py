"""What came of the runs of `estimate`, ranked by what needs attention: text, CSV and a page."""

import csv
import io
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pyarrow as pa

from windobs.bundle import Bundle
from windobs.bundle.wording import describe_observer
from windobs.common import page
from windobs.errors import printable
from windobs_files.attention import Finding, Totals, totals
from windobs_files.display import aligned, mast_summary, with_unit
from windobs_files.estimate_csv import as_text
from windobs_files.report import Run

REFUSED = "refused"
# The summary's numbers: column of its CSV file, then heading and format on the screen.
_FIGURES = {
    "rows": ("rows", ",.0f"),
    "duration_s": ("length s", ",.0f"),
    "good_percent": ("good %", ".1f"),
    "mean_wind_speed": ("wind m/s", ".2f"),
    "rms": ("RMS m/s", ".3f"),
    "bias": ("bias m/s", "+.3f"),
    "lag_s": ("lag s", ".2f"),
    "rosco_rms": ("ROSCO m/s", ".3f"),
}
_TOTALS = (("energy kWh", ",.0f"), ("available kWh", ",.0f"), ("anemometer gain", ".3f"))


@dataclass(frozen=True)
class Row:
    """What came of one turbine in one trace. `notes` are its warnings, or why it was refused."""

    trace: Path
    verdict: str
    notes: Sequence[str]
    turbine: str = ""
    figures: Sequence[float] = (math.nan,) * len(_FIGURES)
    failures: Sequence[str] = ()
    findings: Sequence[Finding] = ()
    statistics: pa.Table | None = None
    report: Path | None = None
    lines: Sequence[str] = ()  # What is printed if it is the only row.

    @property
    def attention(self) -> float:
        return sum(finding.share for finding in self.findings)

    @property
    def totals(self) -> Totals:
        return Totals() if self.statistics is None else totals(self.statistics)


def figures_of(run: Run) -> tuple[float, ...]:
    score, seconds, good = run.score, run.curves.quality_s, run.curves.envelope("good")
    return (
        *(score.samples, score.duration_s, 100 * seconds[0] / (seconds.sum() or math.inf)),
        float(np.nanmean(good.mean)) if good else math.nan,
        *(score.good_rms, score.good_bias, score.lag_s, score.rosco_rms),
    )


def run_lines(run: Run, with_verdict: bool) -> Iterator[str]:
    """The summary of one run. It has a verdict in any case if there is a truth."""
    score, curves = run.score, run.curves
    yield (
        f"{run.trace}: {score.samples:,} rows over {score.duration_s:,.1f} s, "
        f"{run.bundle.machine.name}, {describe_observer(run.bundle)}"
    )
    total = curves.quality_s.sum() or math.inf
    reasons = ", ".join(f"{k} {100 * s / total:.1f} %" for k, s in [*curves.reasons().items()][:3])
    yield f"  good     {100 * curves.quality_s[0] / total:.1f} % of the time" + (
        f"; otherwise {reasons}" if reasons else ""
    )
    yield from (f"  sensor   {sensor}" for sensor in run.named_sensors)
    if score.mast:
        yield mast_summary(score.mast, score.good_bias)
    elif not math.isnan(score.good_rms):
        lag = "" if math.isnan(score.lag_s) else f", lag {score.lag_s:.2f} s"
        rosco = "" if math.isnan(score.rosco_rms) else f"; ROSCO's RMS {score.rosco_rms:.3f} m/s"
        yield (
            f"  error    RMS {score.good_rms:.3f} m/s, bias {score.good_bias:+.3f} m/s{lag}, "
            f"while good from {score.settle_s:g} s on{rosco}"
        )
    if with_verdict or not math.isnan(score.worst_good_error):
        yield f"  verdict  {run.verdict.outcome}"
        yield from (f"           {check}" for check in run.verdict.failures)


def ranked(rows: Sequence[Row]) -> list[Row]:
    """Those that need most attention first, and the refused last. Equals keep their order."""
    return sorted(rows, key=lambda row: (row.verdict == REFUSED, -row.attention))


def summary_lines(rows: Sequence[Row]) -> list[str]:
    """The table for the screen. Its last column has the findings and the failed checks."""
    table = _table(rows, [*_FIGURES.values()], [row.figures for row in rows])
    words = [("verdict", "needs attention" * any(row.findings or row.failures for row in rows))]
    for row in rows:
        failed = (f"failed: {check}" for check in row.failures)
        words.append((row.verdict, "; ".join([*(f.text for f in row.findings), *failed])))
    return aligned([(*cells, *more) for cells, more in zip(table, words, strict=True)])


def summary_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    later = ["turbine", "rank", "attention", "findings", "failed_checks", *Totals._fields]
    writer.writerow(["trace", *_FIGURES, "verdict", "notes", *later])
    for rank, row in enumerate(rows, 1):
        findings = "; ".join(finding.text for finding in row.findings)
        place = ("", "") if row.verdict == REFUSED else (rank, _number(row.attention))
        writer.writerow(
            [
                as_text(str(row.trace)),
                *map(_number, row.figures),
                *(row.verdict, as_text("; ".join(row.notes)), as_text(row.turbine)),
                *(*place, findings, "; ".join(row.failures)),
                *map(_number, row.totals),
            ]
        )
    return text.getvalue()


def write_ranking(path: Path, rows: Sequence[Row], bundle: Bundle) -> None:
    """Write the page atomically. It links to each row's own report."""
    run = [row for row in rows if row.verdict != REFUSED]
    needy, refused = sum(bool(row.findings) for row in run), len(rows) - len(run)
    failed = sum(row.verdict == "fail" for row in run)
    entries = [
        {
            "rank": "-" if row.verdict == REFUSED else rank,
            "name": name,
            "link": row.report and quote(os.fsencode(os.path.relpath(row.report, path.parent))),
            "findings": row.notes if row.verdict == REFUSED else [f.text for f in row.findings],
            "verdict": row.verdict,
            "causes": row.failures,
        }
        for rank, (name, row) in enumerate(zip(_names(rows), rows, strict=True), 1)
    ]
    energies = [row.totals.energy_kwh for row in run if math.isfinite(row.totals.energy_kwh)]
    numbers = [(*row.figures, *row.totals) for row in rows]
    calm = not (needy or refused or failed)
    page.write_page(
        path,
        Path(__file__).parent / "report" / "ranking.html",
        title="Turbines by what needs attention",
        subtitle=f"File replay · {bundle.machine.name} · {describe_observer(bundle)}",
        kind="pass" if calm else "fail",
        word="IN ORDER" if calm else "ATTENTION",
        conclusion=f"Findings on {needy} of {len(rows)}. Failed: {failed}. Refused: {refused}.",
        headline={
            "Turbines": f"{len(rows):,}",
            "With findings": f"{needy:,}",
            "Energy": with_unit(sum(energies) / 1e3 if energies else math.nan, "MWh"),
        },
        entries=entries,
        figures=_table(rows, [*_FIGURES.values(), *_TOTALS], numbers),
        notes=[*dict.fromkeys(note for row in run for note in row.notes)],
    )


def _names(rows: Sequence[Row]) -> list[str]:
    """No more of each trace's path than tells the rows apart."""
    if _in_one_file(rows):
        return [printable(row.turbine) for row in rows]
    together = len({row.trace.parent for row in rows}) == 1
    traces = (row.trace.name if together else str(row.trace) for row in rows)
    return [
        printable(f"{trace} ({row.turbine})" if row.turbine else trace)
        for trace, row in zip(traces, rows, strict=True)
    ]


def _in_one_file(rows: Sequence[Row]) -> bool:
    return len({row.trace for row in rows}) == 1 and all(row.turbine for row in rows)


def _table(
    rows: Sequence[Row], forms: Sequence[tuple[str, str]], numbers: Sequence[Sequence[float]]
) -> list[tuple[str, ...]]:
    """Headings and cells, without the columns that no row has a figure for."""
    columns = [["turbine" if _in_one_file(rows) else "trace", *_names(rows)]]
    for (heading, form), values in zip(forms, zip(*numbers, strict=True), strict=True):
        if np.isfinite(values).any():
            columns.append([heading, *("-" if math.isnan(v) else format(v, form) for v in values)])
    return list(zip(*columns, strict=True))


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{round(value, 4):.12g}"
