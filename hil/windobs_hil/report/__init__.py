"""The test report: one self-contained HTML page about one run.

run = Run(trace.name, bundle, score, judge(score, limits), Curves().add(time, wind, ...))
write_report(path, run)
"""

from windobs_hil.report.curves import Curves
from windobs_hil.report.document import write_report
from windobs_hil.report.run import Run

__all__ = ["Curves", "Run", "write_report"]
