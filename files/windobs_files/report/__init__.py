"""The test report: one self-contained HTML page about one run.

run = Run(trace.name, bundle, score, judge(score, limits), Curves().add(time, wind, ...))
write_report(path, run)
"""

from windobs_files.report.curves import Curves
from windobs_files.report.document import write_report, write_results
from windobs_files.report.run import Run

__all__ = ["Curves", "Run", "write_report", "write_results"]
