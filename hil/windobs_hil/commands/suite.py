"""`windobs suite`. Exit status 1 means that a case failed, and 2 that one could not run."""

import time
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence

from windobs.bundle import load_bundle
from windobs.common.files import read_text
from windobs_design.turbine_options import TURBINE_HELP
from windobs_files.arguments import add_bundle_argument, add_jobs_argument, add_report_argument
from windobs_files.processes import process_count
from windobs_files.report.result_files import bundle_keys, result_paths
from windobs_hil.closed_loop.options import bundle_for, plant_turbine
from windobs_hil.stopping import interruptible
from windobs_hil.suite.case import CaseResult
from windobs_hil.suite.file import SHIPPED, SuiteFile
from windobs_hil.suite.report import Report, bundle_fact, show
from windobs_hil.suite.runner import run_cases


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("suite", metavar="FILE.toml", help=f"a suite file, or the shipped {' or '.join(SHIPPED)}")
    add_bundle_argument(parser, "in place of the file's (default: nrel5mw, or one for the turbine)")
    add("--turbine", help=f"of the scenarios, in place of the file's: {TURBINE_HELP}")
    add("--only", metavar="TEXT", help="run only the cases whose names contain this")
    add("--print", action="store_true", help="print the suite's file, as a start for your own")
    add("-v", "--verbose", action="store_true", help="show every check")
    add_report_argument(parser)
    add_jobs_argument(parser)


def run(args: Namespace) -> int:
    started, suite, processes = (
        time.monotonic(),
        SuiteFile.read(args.suite),
        process_count(args.jobs),
    )
    if args.print:
        print(read_text(suite.path), end="")
        return 0
    suite = suite.only(args.only) if args.only else suite
    named = args.turbine or suite.turbine
    given = args.bundle if args.bundle_given else None if args.turbine else suite.bundle
    given = given or (named if named == "nrel5mw" else None)
    paths = result_paths(args.report, (suite.path, given, named))
    turbine = plant_turbine(named, given) if named or suite.needs_plant else None
    with interruptible(), bundle_for(turbine if named else None, given) as name:
        bundle = load_bundle(name)
        cases = suite.cases(name, turbine, overrule=args.bundle_given)
        results = []
        for result in run_cases(cases, processes, draw=paths is not None):
            results.append(result)
            show(_lines(result, args.verbose))
        facts = {"Suite": str(suite.path), "Bundle": bundle_fact(bundle)}
        facts |= {"Plant": f"{turbine.keys.name}, simulated"} if turbine else {}
        seconds, more = time.monotonic() - started, {"bundle": bundle_keys(bundle)}
        report = Report("suite", suite.name, results, facts, seconds, more=more)
        if paths:
            report.write(paths)
    show([report.conclusion, *(f"wrote {path}" for path in paths or ())])
    return report.exit_status


def _lines(result: CaseResult, verbose: bool) -> list[str]:
    details: Sequence[object] = result.problems
    if verbose:
        details = [*result.verdict.checks, *result.named_sensors, *result.notes]
    elif result.verdict.failures:
        details = [*details, *result.named_sensors, *result.notes]
    return [f"{result.outcome:<8} {result.name}", *(f"           {line}" for line in details)]
