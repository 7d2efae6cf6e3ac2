"""Two results of one case: what got better, and what got worse."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from windobs.bundle import BUILT_IN, FORMAT
from windobs.common.files import read_text
from windobs.errors import InputError
from windobs_files.report.result_files import FORMAT_VERSION
from windobs_files.scoring import WRONG_M_S
from windobs_files.verdict import Check
from windobs_hil.suite.judging import health_records

Keys = Mapping[str, Any]  # A case or a run, as a JSON file has it.

_MAX_RESULT_BYTES = 2**28
_NOMINAL_COVERAGE = 95.0  # More than this within two standard deviations is no better.
_SAME_LENGTH = 0.01  # A PLC's cycle may cut a replay short by a row.


class Figure(NamedTuple):
    """A change counts if it exceeds `least`, and `share` of the figure before."""

    name: str
    unit: str
    form: str
    read: Callable[[Keys], float]
    least: float
    share: float = 0.0
    more_is_better: bool = False


def _score(key: str, factor: float = 1.0) -> Callable[[Keys], float]:
    def read(case: Keys) -> float:
        value = case["score"].get(key)
        return math.nan if value is None else factor * float(value)

    return read


def _rms(case: Keys) -> float:
    """Against a mast only means count, as in the verdict."""
    mast = case["score"].get("mast")
    return _score("rms")({"score": mast}) if mast else _score("good_rms")(case)


def _unexplained_sensors(case: Keys) -> float:
    if "named_sensors" not in case:
        return math.nan
    faulty = {name for fault in case["faults"] for name in health_records(fault["target"])}
    return sum(sensor["signal"] not in faulty for sensor in case["named_sensors"])


# The least changes are a few times what rounding in a PLC's registers does to each figure.
FIGURES = (
    Figure("RMS error", "m/s", ".3f", _rms, 0.005, 0.02),
    Figure("size of the bias", "m/s", ".3f", lambda case: abs(_score("good_bias")(case)), 0.03),
    Figure("lag", "s", ".2f", _score("lag_s"), 0.1),
    Figure("worst error", "m/s", ".2f", _score("worst_good_error"), 0.1, 0.1),
    Figure(
        f"good and over {WRONG_M_S:g} m/s wrong", "s", ".2f", _score("longest_wrong_good_s"), 0.1
    ),
    Figure("good", "%", ".1f", _score("good_fraction", 100), 0.5, more_is_better=True),
    Figure(
        f"within two standard deviations, up to {_NOMINAL_COVERAGE:g} %",
        *("%", ".1f", lambda case: min(_score("coverage", 100)(case), _NOMINAL_COVERAGE), 2.0),
        more_is_better=True,
    ),
    Figure("good again after", "s", ".1f", _score("longest_recovery_s"), 0.5),
    Figure("sensors named without an injected fault", "", ".0f", _unexplained_sensors, 0.0),
)


class Change(NamedTuple):
    figure: Figure
    before: float
    after: float
    tolerance: float

    @property
    def loss(self) -> float:
        return (self.after - self.before) * (-1 if self.figure.more_is_better else 1)

    @property
    def word(self) -> str:
        loss = self.loss
        return "worse" if loss > self.tolerance else "better" if -loss > self.tolerance else "same"

    @property
    def check(self) -> Check:
        name = f"{self.figure.name}, worse by"
        return Check(name[0].upper() + name[1:], self.loss, self.tolerance, self.figure.unit)

    @property
    def cells(self) -> tuple[str, ...]:
        name, unit, form, *_ = self.figure
        values = (f"{value:{form}} {unit}".strip() for value in (self.before, self.after))
        return (name, *values, self.word)


def changes(before: Keys, after: Keys, tolerance: float = 1.0) -> list[Change]:
    """Each figure that both have. `tolerance` scales the least change that counts."""
    found = []
    for figure in FIGURES:
        a, b = figure.read(before), figure.read(after)
        if not (math.isnan(a) or math.isnan(b)):
            allowed = tolerance * max(figure.least, figure.share * abs(a))
            found.append(Change(figure, a, b, round(allowed, 4)))
    return found


def newly_failed(before: Keys, after: Keys) -> list[str]:
    """The checks that passed, and now fail against the same limit."""
    passed = {(c["name"], c["limit"]) for c in before["checks"] if c["outcome"] == "pass"}
    failed = (c for c in after["checks"] if c["outcome"] == "fail")
    return [c["name"] for c in failed if (c["name"], c["limit"]) in passed]


def unlike(before: Keys, after: Keys) -> str | None:
    """Say why two results are not of the same test, if they are not."""
    a, b = before["score"], after["score"]
    if not math.isclose(a["duration_s"], b["duration_s"], rel_tol=_SAME_LENGTH):
        return f"one run lasts {a['duration_s']:g} s, and the other {b['duration_s']:g} s"
    if a["settle_s"] != b["settle_s"]:
        return f"one settles for {a['settle_s']:g} s, and the other for {b['settle_s']:g} s"
    if _faults(before) != _faults(after):
        return "the two runs have different faults"
    if _has_truth(before) and _has_truth(after) is False:
        return "only the first run has a true wind"
    return None


def _has_truth(case: Keys) -> bool | None:
    """None if the run shows neither."""
    error = _score("worst_good_error")(case)
    return not math.isnan(error) if case["score"]["good_samples"] else None


def _faults(case: Keys) -> list[str]:
    def number(value: float | None) -> str:
        return f"{value:.6g}" if value is not None and math.isfinite(value) else ""

    return sorted(
        " ".join((f["target"], f["kind"], *(number(f[k]) for k in ("start", "duration", "value"))))
        for f in case["faults"]
    )


def read_saved(name: str) -> dict[str, Keys] | None:
    """The cases of a result file or a folder of them, by name. None if this may be a bundle."""
    path = Path(name)
    if name in BUILT_IN or not path.exists():
        return None
    cases: dict[str, Keys] = {}
    for file in sorted(path.glob("*.json")) if path.is_dir() else [path]:
        document = _read_json(file)
        if document.get("format") == FORMAT:
            if file == path:
                return None
            continue
        for key, case in _cases_in(file, document):
            if cases.setdefault(key, case) is not case:
                raise InputError(f"{file}: a second result for {key}")
    if not cases:
        raise InputError(f"{path}: holds no result; --report saves one as JSON")
    return cases


def _read_json(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(read_text(path, _MAX_RESULT_BYTES))
    except InputError:
        raise
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict):
        raise InputError(f"{path}: neither a bundle nor the JSON file of a --report")
    return document


def _cases_in(path: Path, document: dict[str, Any]) -> Iterator[tuple[str, Keys]]:
    if "verdict" in document and document.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{path}: result format {document.get('format_version')!r} is unknown to this "
            f"release, which reads format {FORMAT_VERSION}"
        )
    try:
        for case in document.get("cases", [document]):
            if case["score"] is not None:
                changes(case, case), unlike(case, case), newly_failed(case, case)  # All is there.
                yield str(case.get("name") or case["trace"]), case
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
        raise InputError(f"{path}: neither a bundle nor the JSON file of a --report") from None
