"""`windobs campaign`. Exit status 1 means that the rule was broken."""

import math
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from itertools import groupby

from windobs.bundle import load_bundle
from windobs.errors import InputError, printable
from windobs.observer import Observer
from windobs_files.arguments import add_bundle_argument, add_jobs_argument, add_report_argument
from windobs_files.display import aligned
from windobs_files.processes import process_count
from windobs_files.readers import add_read_arguments, read_options
from windobs_files.report.result_files import bundle_keys, result_paths
from windobs_files.scoring import RECOVERY_S, WRONG_M_S
from windobs_files.trace import locate
from windobs_hil import campaign
from windobs_hil.histories import Histories, follow
from windobs_hil.link_campaign import LINK_FAULTS, link_case
from windobs_hil.records import Record, own_records, read_record
from windobs_hil.stopping import interruptible
from windobs_hil.suite.case import Case, CaseResult
from windobs_hil.suite.report import Report, Rows, worst
from windobs_hil.suite.runner import run_cases

_TRIALS_PER_WINDOW = 4
_LISTED_HISTORIES = 10  # Of each kind of failure.
_PARTS = ("faults", "states", "ordinary", "histories", "links")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("traces", metavar="TRACE", type=locate, nargs="*", help="healthy runs with a true wind")
    add_bundle_argument(parser, "for those traces (default: nrel5mw)")
    add("--windows", metavar="N", type=int, default=3, help="stretches per trace (default: 3)")
    add("--no-links", action="store_true", help="skip the link faults, which take 90 s")
    add("--histories", metavar="N", type=int, default=10_000, help="random ones (default: 10000)")
    add("--seed", metavar="N", type=int, default=0, help="of the histories (default: 0)")
    add("--history", metavar="N", type=int, help="run only the history of this number")
    add("--only", choices=_PARTS, action="append", help="run only this part; repeatable")
    add_report_argument(parser)
    add_jobs_argument(parser)
    add_read_arguments(parser)


def run(args: Namespace) -> int:
    _check(args)
    started, processes = time.monotonic(), process_count(args.jobs)
    paths, bundle = result_paths(args.report, (args.bundle, *args.traces)), load_bundle(args.bundle)
    records = [read_record(path, read_options(args, bundle.machine)) for path in args.traces]
    if args.history is not None:
        outcome = follow(Observer(bundle), _histories(args, records)[args.history])
        print(printable(str(outcome)))
        return int(outcome.wrong or outcome.late)
    parts = set(args.only or _PARTS) - ({"links"} if args.no_links else set())
    print(
        f"The rule: where a fault's start shows, not good and more than {WRONG_M_S:g} m/s wrong "
        f"for longer than {campaign.MAX_WRONG_S:g} s;\nwhere its end shows too, good again within "
        f"{RECOVERY_S:g} s.\n"
        "Each row is the worst of its cases. A fault that shifts nothing may go unnoticed."
    )
    results, tables = [], {}
    with interruptible():
        every = run_cases(_cases(args, records, parts), processes, draw=paths is not None)
        for section, of_section in groupby(every, lambda result: result.section):
            results += (part := list(of_section))
            tables[section] = _table(section, part)
            print(f"\n{section}", *aligned(tables[section]), *_failures(part), sep="\n", flush=True)
        if "histories" in parts:
            results.append(_run_histories(args, records))
    facts = {"Bundle": f"{bundle.machine.name}, checksum {bundle.checksum}"}
    facts["Traces"] = ", ".join(record.trace.name for record in records) or "the campaign's own"
    seconds, more = time.monotonic() - started, {"bundle": bundle_keys(bundle)}
    report = Report("campaign", "Fault campaign", results, facts, seconds, tables, more)
    if paths:
        report.write(paths)
    print(f"\n{report.conclusion}\n{report.outcome.upper()}")
    return report.exit_status


def _check(args: Namespace) -> None:
    if not 1 <= args.windows <= 100:
        raise InputError(f"--windows {args.windows}: must be 1 to 100")
    if args.bundle != "nrel5mw" and not args.traces:
        raise InputError("--bundle needs traces of its own turbine")
    for name in ("histories", "history", "seed"):
        if (getattr(args, name) or 0) < 0:
            raise InputError(f"--{name} {getattr(args, name)}: must be 0 or more")
    if args.traces and "states" in (args.only or ()):
        raise InputError("--only states: these are the campaign's own runs, so give no trace")


def _cases(args: Namespace, given: list[Record], parts: set[str]) -> Iterator[Case]:
    if parts == {"histories"}:
        return
    cases, records = campaign.Campaign(args.bundle), given or campaign.own_records()
    links = [link_case(args.bundle, records[0])] if "links" in parts else []
    if "faults" in parts:
        for record in records:
            yield from cases.sensor_faults(record, args.windows)
        for record in records:
            yield from cases.small_pitch_faults(record, _TRIALS_PER_WINDOW * args.windows)
    if "states" in parts and not given:
        yield from cases.own_operating_states()
    if "ordinary" in parts:
        for record in records:
            yield from cases.healthy_runs("production", record)
        if not given:
            yield from cases.own_ordinary_operation()
    yield from links


def _histories(args: Namespace, records: list[Record]) -> Histories:
    return Histories(records or own_records(args.seed), load_bundle(args.bundle).machine, args.seed)


def _run_histories(args: Namespace, records: list[Record]) -> CaseResult:
    """The histories are judged by their rates, so together they are one case."""
    tally = _histories(args, records).tally(Observer(args.bundle), range(args.histories))
    counts = (
        f"{tally.histories:,} random histories: {tally.visible:,} with a visible start, "
        f"{tally.ended:,} that truly end"
    )
    kinds = (tally.wrong, tally.late, tally.false_alarms)
    lines = [line for kind in kinds for line in kind[:_LISTED_HISTORIES]]
    print(f"\n{counts}", *(f"  {printable(line)}" for line in lines), sep="\n")
    print(*tally.verdict.checks, sep="\n")
    return CaseResult("random histories", tally.verdict, "Histories", notes=[counts, *lines])


def _failures(results: Sequence[CaseResult]) -> list[str]:
    return [printable(f"  FAILED {r.name}: {'; '.join(r.problems)}") for r in results if r.problems]


def _table(section: str, results: Sequence[CaseResult]) -> Rows:
    if section == LINK_FAULTS:
        return list(results[0].fault_rows) or [("fault",)]
    groups: dict[str, list[CaseResult]] = {}
    for result in results:
        groups.setdefault(result.group, []).append(result)
    if section == campaign.ORDINARY_OPERATION:
        head = ("operation", "hours", "false alarms per hour", "good, at least", "longest lapse")
        return [head, *map(_healthy_row, groups.values())]
    heads = ("fault", "noticed in", "at the latest", "worst while good", "wrong for", "good again")
    return [heads, *map(_fault_row, groups.values())]


def _healthy_row(group: Sequence[CaseResult]) -> tuple[str, ...]:
    scores = [result.score for result in group if result.score]
    hours = sum(score.duration_s - score.settle_s for score in scores) / 3600
    return (
        group[0].group,
        f"{hours:.1f}",
        f"{sum(result.response.false_alarms for result in group) / (hours or math.nan):.1f}",
        f"{100 * min((score.good_fraction for score in scores), default=math.nan):.1f} %",
        worst((result.response.longest_lapse_s for result in group), "s"),
    )


def _fault_row(group: Sequence[CaseResult]) -> tuple[str, ...]:
    noticed = [r.response.noticed_s for r in group if math.isfinite(r.response.noticed_s)]
    scores = [result.score for result in group if result.score]
    return (
        group[0].group,
        f"{len(noticed)} of {len(group)}",
        worst(noticed, "s"),
        worst((score.worst_good_error for score in scores), "m/s"),
        worst((score.longest_wrong_good_s for score in scores), "s"),
        worst((score.longest_recovery_s for score in scores), "s"),
    )
