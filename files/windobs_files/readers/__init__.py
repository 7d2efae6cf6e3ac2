"""Traces as users bring them: FAST and OpenFAST output, CSV, and the service's recordings.

file -> table (columns as the file names them) -> split by turbine and tag -> order
    -> channels (signals in SI) -> align -> chunks
"""

from windobs_files.readers.mast import Mast, add_truth_arguments, read_mast_options
from windobs_files.readers.options import ReadOptions, add_read_arguments, read_options
from windobs_files.readers.stream import TraceStream, read_trace
from windobs_files.readers.truth import read_truth, read_truth_file, read_with_truth
from windobs_files.trace import Truth

__all__ = [
    "Mast",
    "ReadOptions",
    "TraceStream",
    "Truth",
    "add_read_arguments",
    "add_truth_arguments",
    "read_mast_options",
    "read_options",
    "read_trace",
    "read_truth",
    "read_truth_file",
    "read_with_truth",
]
