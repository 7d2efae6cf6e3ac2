"""What the user can say to settle what a file leaves open."""

import argparse
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from windobs.bundle.machine import Machine
from windobs.errors import InputError, suggest
from windobs.signals import BLADES, ENCODERS, SIGNALS
from windobs_files.readers.names import plain
from windobs_files.readers.table import Table

DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " "}
DECIMAL_MARKS = {"point": ".", "comma": ","}
EMPTY_CELLS = ("hold", "missing")
DATE_ORDERS = ("dmy", "mdy", "ymd")
MEASURED = tuple(name for name in SIGNALS if name not in ("time", "counter"))


@dataclass(frozen=True)
class ReadOptions:
    """The reading options of the command line. None means: take it from the file."""

    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # By signal.
    units: Mapping[str, str] = field(default_factory=dict)
    counts_per_turn: Mapping[str, float] = field(default_factory=dict)
    ignore: frozenset[str] = frozenset()
    sample_rate_hz: float | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    skip_bad_rows: bool = False
    # By signal, in its unit: the value is the column's, or the constant, times scale plus offset.
    constants: Mapping[str, float] = field(default_factory=dict)
    scales: Mapping[str, float] = field(default_factory=dict)
    offsets: Mapping[str, float] = field(default_factory=dict)
    # Its ratings tell Nm from kNm, and W from kW, where a column states no unit.
    machine: Machine | None = field(default=None, compare=False)
    group: str | None = None  # The sheet, group or struct that holds the trace.
    empty_cells: str | None = None  # One of EMPTY_CELLS.
    split_by: str | None = None  # The column that names the turbine.
    turbine_id: str | None = None  # The one turbine to read, of several.
    # By signal, in its unit: values from half of this span up have it subtracted, before all else.
    wraps: Mapping[str, float] = field(default_factory=dict)
    # That turbine's rows, if they have been split off already, so that no file is split twice.
    split_off: Table | None = field(default=None, compare=False)

    @property
    def mapped_names(self) -> set[str]:
        """The columns that the user has named, as `names.plain` spells them."""
        return {plain(name) for columns in self.columns.values() for name in columns}


def add_read_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that `read_options` collects."""
    add = parser.add_argument_group("reading the trace").add_argument
    for option, metavar, text in (
        ("--map", "SIGNAL=COLUMN", "take a signal from this column, or from the Nth with '#N'"),
        ("--unit", "SIGNAL=UNIT", "the unit of a signal, whatever the file says"),
        (
            "--constant",
            "SIGNAL=VALUE",
            "a signal that the file lacks, in its default unit or --unit",
        ),
        ("--scale", "SIGNAL=FACTOR", "multiply a signal by this; -1 turns its sign"),
        ("--offset", "SIGNAL=VALUE", "then add this, in the signal's unit in the file"),
        ("--wrap", "SIGNAL=SPAN", "of an unsigned number: from SPAN/2 up, subtract SPAN first"),
        ("--counts-per-turn", "[SIGNAL=]N", "the resolution of both encoders, or of one"),
        ("--ignore", "SIGNAL", "leave a signal out, such as torsion or anemometer"),
    ):
        add(option, action="append", default=[], metavar=metavar, help=f"{text}; repeatable")
    add("--sample-rate", type=float, metavar="HZ", help="space the rows evenly; use no time column")
    add("--group", metavar="NAME", help="read only this sheet, group or struct of the file")
    add("--split-by", metavar="COLUMN", help="the column that names the turbine (default: turbine)")
    add("--turbine-id", metavar="NAME", help="read only this turbine's rows")
    add(
        "--empty-cells",
        choices=EMPTY_CELLS,
        help="an empty cell keeps the value before it, or has none (default: detected)",
    )
    add("--encoding", help="of a text file, such as cp1251 (default: detected)")
    add("--delimiter", choices=DELIMITERS, help="between the cells (default: detected)")
    add("--decimal", choices=DECIMAL_MARKS, help="the decimal mark (default: detected)")
    add("--date-order", choices=DATE_ORDERS, help="of dates such as 01/02/2024 (default: detected)")
    add("--skip-bad-rows", action="store_true", help="leave out damaged rows, and count them")


def read_options(args: argparse.Namespace, machine: Machine | None = None) -> ReadOptions:
    """Check and collect the options that `add_read_arguments` added."""
    columns: dict[str, tuple[str, ...]] = {}
    for text in args.map:
        signal, column = _pair("--map", text, "COLUMN", SIGNALS)
        if signal in columns and signal != "pitch":
            raise InputError(f"--map {text}: {signal} is mapped twice; only pitch may be, by blade")
        columns[signal] = (*columns.get(signal, ()), column)
    if len(columns.get("pitch", ())) > 1:
        blades = columns.pop("pitch")
        if len(blades) > len(BLADES) or columns.keys() & BLADES:
            raise InputError(
                f"--map pitch: give at most one column for each of {len(BLADES)} blades"
            )
        columns |= {blade: (column,) for blade, column in zip(BLADES, blades, strict=False)}
    if args.sample_rate is not None and not 0 < args.sample_rate <= 1e6:
        raise InputError(f"--sample-rate {args.sample_rate:g}: must be above 0, and at most 1e6")
    constants, scales = _numbers("--constant", args.constant), _numbers("--scale", args.scale)
    for signal in constants.keys() & columns:
        raise InputError(f"--constant {signal}: it is also taken from a column, with --map")
    for signal in (signal for signal, factor in scales.items() if factor == 0):
        raise InputError(f"--scale {signal}=0: a scale cannot be zero; see --constant")
    wraps = _numbers("--wrap", args.wrap)
    for signal in (signal for signal, span in wraps.items() if span <= 0):
        raise InputError(f"--wrap {signal}={wraps[signal]:g}: the span must be above 0")
    ignored = (name for names in args.ignore for name in names.split(","))
    return ReadOptions(
        columns=columns,
        units=dict(_unit(text) for text in args.unit),
        counts_per_turn={name: n for text in args.counts_per_turn for name, n in _counts(text)},
        ignore=frozenset(_signal(f"--ignore {name}", name, SIGNALS) for name in ignored),
        sample_rate_hz=args.sample_rate,
        encoding=_encoding(args.encoding),
        delimiter=DELIMITERS.get(args.delimiter),
        decimal=DECIMAL_MARKS.get(args.decimal),
        date_order=args.date_order,
        skip_bad_rows=args.skip_bad_rows,
        constants=constants,
        scales=scales,
        offsets=_numbers("--offset", args.offset),
        machine=machine,
        group=args.group,
        empty_cells=args.empty_cells,
        split_by=args.split_by,
        turbine_id=args.turbine_id,
        wraps=wraps,
    )


def _signal(origin: str, text: str, known: Collection[str]) -> str:
    name = "_".join(text.lower().replace("-", " ").split())
    if name not in known:
        raise InputError(f"{origin}: unknown signal {text!r}: {suggest(name, known)}")
    return name


def _pair(option: str, text: str, what: str, known: Collection[str]) -> tuple[str, str]:
    signal, _, value = text.partition("=")
    if not value.strip():
        raise InputError(f"{option} {text}: expected SIGNAL={what}")
    return _signal(f"{option} {text}", signal, known), value.strip()


def _numbers(option: str, texts: list[str]) -> dict[str, float]:
    numbers = {}
    for text in texts:
        signal, number = _pair(option, text, "NUMBER", MEASURED)
        if signal in numbers:
            raise InputError(f"{option} {text}: {signal} is given twice")
        numbers[signal] = _number(number)
        if not math.isfinite(numbers[signal]):
            raise InputError(f"{option} {text}: expected a number such as -0.75, without a unit")
    return numbers


def _number(text: str) -> float:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        return math.nan


def _unit(text: str) -> tuple[str, str]:
    signal, unit = _pair("--unit", text, "UNIT", SIGNALS)
    if unit != SIGNALS[signal].default_unit:
        try:
            SIGNALS[signal].to_si(unit)
        except ValueError as error:
            raise InputError(f"--unit {text}: {error}") from None
    return signal, unit


def _counts(text: str) -> list[tuple[str, float]]:
    signal, number = _pair("--counts-per-turn", text, "N", ENCODERS) if "=" in text else ("", text)
    counts = _number(number)
    if not 2 <= counts < math.inf:
        raise InputError(f"--counts-per-turn {text}: expected a number of 2 or more")
    return [(name, counts) for name in ENCODERS if signal in ("", name)]


def _encoding(name: str | None) -> str | None:
    try:
        if name is not None:
            b"time".decode(name, errors="replace")
    except (LookupError, ValueError):
        raise InputError(f"--encoding {name}: unknown; try utf-8, utf-16 or cp1252") from None
    return name
