"""Runs of a model in turbulence. Each is kept in a folder whose name says what it was made of."""

import hashlib
import math
import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from tqdm import tqdm

from windobs.common.units import DEG, RPM
from windobs.errors import InputError, printable
from windobs_design.openfast import BY_LIBRARY
from windobs_design.structure import design_point
from windobs_design.turbine import Turbine
from windobs_files.openfast.model import CONTROLLER, MAIN, Model, Values
from windobs_files.openfast.programs import Programs
from windobs_files.openfast.turbsim import turbsim_input

# A longer step can raise the power: on the NREL 5 MW, by 1 % for each 0.005 s.
LONGEST_STEP_S = 0.005
OUTPUT_STEP_S = 0.02
# The power curve bends below and near rated wind, and the table's error grows with pitch above it.
WINDS_PER_RATED = (0.6, 0.8, 1.05, 1.5, 2.1)
HIGHEST_WIND_M_S = 24  # Under the usual cut-out.
WIND, TRACE, CONTROLLER_LOG = "wind.bts", "trace.outb", "controller.dbg"

_RECIPE = 1  # Raise it when a change here makes the runs that users have kept unfit.
_BLADES = (1, 2, 3)
_TURBSIM_WIND, _BINARY = 3, 2
_OUTPUTS = {
    "InflowFile": ["Wind1VelX", "Wind1VelY"],
    "EDFile": [
        *(f"{name}{blade}" for name in ("BldPitch", "RootMyc") for blade in _BLADES),
        *("Azimuth", "RotSpeed", "GenSpeed", "Q_DrTr", "NacYaw", "YawBrTAxp", "NcIMURVys"),
    ],
    "AeroFile": ["RtFldMxh", "RtFldFxh"],
    "ServoFile": ["GenTq", "GenPwr"],
}
_NEVER_S = 1e9


@dataclass(frozen=True)
class Case:
    """One run. `changes` holds further values for the files in `Model.inputs`."""

    wind_m_s: float
    seed: int
    duration_s: float
    step_s: float | None = None  # None: the model's own, divided until it is short enough.
    changes: Mapping[str, Values] = field(default_factory=dict)


def calibration_cases(
    turbine: Turbine, duration_s: float, step_s: float | None = None, seeds: int = 1
) -> list[Case]:
    """Runs from light wind to near cut-out. No two share a seed, and more seeds only add runs."""
    rated = design_point(turbine).wind
    winds = [min(round(share * rated), HIGHEST_WIND_M_S) for share in WINDS_PER_RATED]
    return [
        Case(wind, seed, duration_s, step_s) for seed, wind in enumerate(winds * seeds, start=1)
    ]


def run_cases(
    model: Model,
    turbine: Turbine,
    cases: Sequence[Case],
    folder: Path,
    jobs: int | None = None,
    tell: Callable[[str], object] = lambda _: None,
) -> list[Path]:
    """Run the cases that `folder` lacks, and return the folder of each.

    It holds WIND, TRACE and, from ROSCO, CONTROLLER_LOG. The first failure ends all runs. `tell`
    is given a line of text at the start, and for each run that ends.
    """
    programs = Programs()
    origin = (_RECIPE, model.fingerprint(), programs.version())
    folders = [folder.absolute() / _name(model, case, origin) for case in cases]
    missing = {
        path: case for path, case in zip(folders, cases, strict=True) if not (path / TRACE).exists()
    }
    if cases:
        tell(f"{len(cases) - len(missing)} of {len(cases)} runs are in {printable(str(folder))}")
    if not missing:
        return folders
    total = round(sum(case.duration_s for case in missing.values()))
    with (
        tqdm(desc="OpenFAST", total=total, unit=" s", disable=None) as bar,
        ThreadPoolExecutor(jobs or _cores()) as pool,
    ):
        reached = dict.fromkeys(missing, 0.0)

        def run(path: Path) -> None:
            def advance(time_s: float) -> None:
                with bar.get_lock():
                    reached[path] = time_s
                    bar.update(round(sum(reached.values())) - bar.n)

            _run(programs, model, turbine, missing[path], path, advance)
            with bar.external_write_mode():
                tell(f"Finished {path.name}")

        try:
            for future in as_completed([pool.submit(run, path) for path in missing]):
                future.result()
        finally:
            programs.stop()
    return folders


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _name(model: Model, case: Case, origin: tuple[object, ...]) -> str:
    changes = sorted((name, sorted(values.items())) for name, values in case.changes.items())
    made_of = (origin, float(case.duration_s), _step(model, case), changes)
    digest = hashlib.sha256(repr(made_of).encode()).hexdigest()[:10]
    return f"{case.wind_m_s:04.1f}ms-seed{case.seed}-{digest}"


def _step(model: Model, case: Case) -> float:
    """A whole fraction of the model's step still divides the periods of its modules."""
    own = model.inputs[MAIN].number("DT")
    if own <= 0:
        raise InputError(f"{model.path}: DT must be above 0")
    return case.step_s or own / math.ceil(own / LONGEST_STEP_S - 1e-9)


def _run(
    programs: Programs,
    model: Model,
    turbine: Turbine,
    case: Case,
    folder: Path,
    advance: Callable[[float], None],
) -> None:
    """TRACE appears last, so a run that was cut short is made again."""
    keys = turbine.keys
    assert keys.hub_height_m is not None
    shutil.rmtree(folder / "model", ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    wind = (folder / WIND).with_suffix(".inp")
    wind.write_text(
        turbsim_input(
            case.wind_m_s, case.seed, case.duration_s, keys.hub_height_m, keys.rotor_radius_m
        )
    )
    programs.run(programs.turbsim, wind)
    values = _values(model, turbine, case, folder / WIND)
    values = {name: {**values.get(name, {}), **case.changes.get(name, {})} for name in model.inputs}
    main = model.copy(folder / "model", values, _OUTPUTS)
    programs.run(programs.openfast, main, advance)
    if not main.with_suffix(".outb").exists():
        raise InputError(f"{main}: openfast wrote no output; see {main.with_suffix('.log').name}")
    if (log := main.with_suffix(".RO.dbg")).exists():
        log.replace(folder / CONTROLLER_LOG)
    main.with_suffix(".outb").replace(folder / TRACE)
    advance(case.duration_s)


def _values(model: Model, turbine: Turbine, case: Case, wind: Path) -> dict[str, Values]:
    """What makes the model produce power in this wind, whatever load case it was left in."""
    step = _step(model, case)
    output_step = f"{step * max(round(OUTPUT_STEP_S / step), 1):.9g}"
    speed, pitch = _steady_state(turbine, case.wind_m_s)
    never = ("TimGenOf", "THSSBrDp", "TYawManS", *(f"TPitManS{blade}" for blade in _BLADES))
    # ROSCO crashes OpenFAST if it commands flaps for which ServoDyn has made no room.
    flaps = model.inputs["ServoFile"].number("AfCmode", BY_LIBRARY) == BY_LIBRARY
    return {
        MAIN: {
            "TMax": case.duration_s,
            "DT": f"{step:.9g}",
            "CompInflow": 1,
            "SttsTime": 1,
            "ChkptTime": _NEVER_S,
            "DT_Out": output_step,
            "TStart": 0,
            "OutFileFmt": _BINARY,
            "Linearize": False,
            "WrVTK": 0,
        },
        "InflowFile": {
            "WindType": _TURBSIM_WIND,
            "FileName_BTS": wind,
            **dict.fromkeys(("PropagationDir", "VFlowAng", "WindVxiList", "WindVyiList"), 0),
            "NWindVel": 1,
            "WindVziList": turbine.keys.hub_height_m,
        },
        "EDFile": {
            "GenDOF": True,
            "RotSpeed": f"{speed / RPM:.3f}",
            **{f"BlPitch{blade}": f"{pitch / DEG:.2f}" for blade in _BLADES},
            **dict.fromkeys(("NacYaw", "PtfmYaw", "BldNd_BladesOut"), 0),
        },
        "AeroFile": {"BldNd_BladesOut": 0},
        "ServoFile": {"YawNeut": 0, **dict.fromkeys(never, _NEVER_S)},
        CONTROLLER: {"LoggingLevel": 1, "DT_Out": output_step} | ({} if flaps else {"Flp_Mode": 0}),
    }


def _steady_state(turbine: Turbine, wind: float) -> tuple[float, float]:
    """The rotor speed and the pitch from which a run settles soonest."""
    keys, table, best = turbine.keys, turbine.table, design_point(turbine)
    speed = min(best.tsr * wind / keys.rotor_radius_m, keys.rated_rotor_speed)
    tsr = np.clip(speed * keys.rotor_radius_m / wind, table.tsr[0], table.tsr[-1])
    pitches = np.linspace(best.pitch, table.pitch[-1], 200)
    cp = RegularGridInterpolator((table.tsr, table.pitch), table.cp)((tsr, pitches))
    above_rated = pitches[cp * wind**3 > best.cp * best.wind**3]
    return speed, float(above_rated.max(initial=best.pitch))
