"""`windobs compare`. Exit status 1 means that B is worse than A somewhere."""

import math
import time
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterator

from windobs.bundle import load_bundle
from windobs.errors import InputError
from windobs_design.turbine_options import TURBINE_HELP
from windobs_files import batch
from windobs_files.arguments import add_fault_argument, add_jobs_argument, add_report_argument
from windobs_files.display import aligned
from windobs_files.faults import sensor_faults
from windobs_files.processes import process_count
from windobs_files.readers import (
    add_read_arguments,
    add_truth_arguments,
    read_mast_options,
    read_options,
)
from windobs_files.report.result_files import result_paths
from windobs_files.scoring import SETTLE_S
from windobs_files.trace import locate
from windobs_files.verdict import Check, Verdict
from windobs_hil.closed_loop.options import plant_turbine
from windobs_hil.stopping import interruptible
from windobs_hil.suite.case import REFUSED, SKIPPED, Case, CaseResult, TraceFile
from windobs_hil.suite.comparison import Keys, changes, newly_failed, read_saved, unlike
from windobs_hil.suite.expect import Expect
from windobs_hil.suite.file import SHIPPED, SuiteFile
from windobs_hil.suite.report import Report, Rows, bundle_fact, case_keys, show
from windobs_hil.suite.runner import run_cases

_SIDE = "a bundle, or a saved result: the JSON file of a --report, or a folder of them"
_HEAD = ("figure", "A", "B", "B is")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("a", metavar="A", help=f"the reference: {_SIDE}")
    add("b", metavar="B", help="the candidate, likewise")
    add("traces", metavar="TRACE", nargs="*", help="a file, a shipped name, a folder or a suite")
    add("--tolerance", metavar="FACTOR", type=float, default=1.0, help="on what counts as a change")
    add("--settle", metavar="S", type=float, default=SETTLE_S, help="not scored (default: 30)")
    add("--turbine", help=f"for a suite's scenarios: {TURBINE_HELP}")
    add("-v", "--verbose", action="store_true", help="also show what stayed the same")
    add_fault_argument(parser)
    add_report_argument(parser)
    add_jobs_argument(parser)
    add_read_arguments(parser)
    add_truth_arguments(parser)


def run(args: Namespace) -> int:
    for option in ("tolerance", "settle"):
        if not 0 <= getattr(args, option) < math.inf:
            raise InputError(f"--{option} {getattr(args, option):g}: must be 0 or more")
    started, sides = time.monotonic(), (args.a, args.b)
    paths, saved = result_paths(args.report, (*sides, *args.traces)), list(map(read_saved, sides))
    facts = {
        letter: f"{side}: {'a saved result' if known else bundle_fact(load_bundle(side))}"
        for letter, side, known in zip("AB", sides, saved, strict=True)
    }
    if not args.traces and not all(saved):
        raise InputError("a bundle needs a TRACE to run on")
    with interruptible():
        before, after = _results(args, saved)
    show(f"{letter}  {fact}" for letter, fact in facts.items())
    results, tables, words = [], {}, Counter[str]()
    for name in after:
        result, rows, word = _compare(name, before[name], after[name], args.tolerance)
        results.append(result)
        words[word] += 1
        if rows:
            tables[name] = [_HEAD, *rows]
        shown = [row for row in rows if args.verbose or row[-1] != "same"]
        show(["", f"{name}: {word}", *(aligned([_HEAD, *shown]) if shown else ())])
        show(f"  {note}" for note in result.notes)
    title, seconds = "Comparison of B with A", time.monotonic() - started
    report = Report("compare", title, results, facts, seconds, tables)
    if paths:
        report.write(paths)
    counts = ", ".join(f"{word} in {count:,}" for word, count in words.most_common())
    show(["", f"Of {len(results):,}: {counts}", *(f"wrote {path}" for path in paths or ())])
    return report.exit_status


def _results(args: Namespace, saved: list[dict[str, Keys] | None]) -> list[dict[str, Keys]]:
    """Each side's results, by the names of the same cases."""
    sides = list(zip((args.a, args.b), saved, strict=True))
    planned = [[] if known else list(_cases(args, side)) for side, known in sides]
    if args.traces:
        names = [case.name for case in planned[0] or planned[1] or _cases(args, None)]
    else:
        names = list(saved[0] or ())
    for name in (name for name, count in Counter(names).items() if count > 1):
        raise InputError(f"two traces or cases are called {name}: compare them in separate runs")
    for side, known in sides:
        for name in (name for name in names if known and name not in known):
            raise InputError(
                f"{side}: has no result for {name}, but for {', '.join(list(known or ())[:5])}"
            )
    ran = map(case_keys, list(run_cases(planned[0] + planned[1], process_count(args.jobs))))
    return [{name: known[name] if known else next(ran) for name in names} for _, known in sides]


def _cases(args: Namespace, bundle: str | None) -> Iterator[Case]:
    """Without a bundle, only their names mean anything."""
    name = bundle or "nrel5mw"
    options, mast = read_options(args, load_bundle(name).machine), read_mast_options(args)
    faults, expect = sensor_faults(args.fault), Expect(settle=args.settle)
    suites = [word for word in args.traces if word.endswith(".toml") or word in SHIPPED]
    traces = [locate(word) for word in args.traces if word not in suites]
    for job in batch.plan(traces, None, "csv", None):
        source = TraceFile(job.trace, options, args.truth, mast)
        yield Case(job.trace.name, name, source, expect, faults)
    for suite in map(SuiteFile.read, suites):
        named = args.turbine or suite.turbine
        turbine = plant_turbine(named, bundle) if suite.needs_plant else None
        yield from suite.cases(name, turbine, overrule=True)


def _compare(name: str, a: Keys, b: Keys, tolerance: float) -> tuple[CaseResult, Rows, str]:
    """Return the result, its table, and a word for it."""
    for side in (side for side in (a, b) if side["score"] is None):
        outcome = SKIPPED if side["verdict"] == SKIPPED else REFUSED
        return CaseResult(name, notes=side["notes"][:1], unfinished=outcome), [], outcome
    if cause := unlike(a, b):
        return CaseResult(name, notes=[cause], unfinished=REFUSED), [], REFUSED
    found, failed, mended = changes(a, b, tolerance), newly_failed(a, b), newly_failed(b, a)
    rows = [change.cells for change in found]
    rows += [(check, "pass", "fail", "worse") for check in failed]
    rows += [(check, "fail", "pass", "better") for check in mended]
    checks = [*(c.check for c in found), Check("Checks that only B fails", len(failed), 0, "")]
    said = {row[-1] for row in rows}
    word = " and ".join(word for word in ("better", "worse") if word in said) or "same"
    notes = []
    if not any(change.figure.unit == "m/s" for change in found):
        notes.append("accuracy is not compared: that needs a true wind, and good estimates")
    # B's own figures go into the JSON file, so that it can be the next comparison's reference.
    more = {key: b[key] for key in ("trace", "score", "faults", "named_sensors") if key in b}
    more["changes"] = [
        {"figure": c.figure.name, "unit": c.figure.unit, "a": c.before, "b": c.after, "is": c.word}
        for c in found
    ]
    return CaseResult(name, Verdict(tuple(checks)), notes=notes, more=more), rows, word
