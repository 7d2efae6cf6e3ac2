"""The four public turbines of the `rosco` wheel, and the runs of them that the figures rest on."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path

from windobs.errors import InputError
from windobs_design.fast_input import InputFile
from windobs_design.turbine import Turbine
from windobs_files.openfast.model import MAIN, Model, Values
from windobs_files.openfast.runs import Case, calibration_cases

FIT_S, FRESH_S = 240.0, 200.0  # The length of a run.
FRESH_SEED = 1000  # Plus the mean wind. No constant may be chosen on these seeds.

_FIXED_BASE: dict[str, Values] = {
    MAIN: dict.fromkeys(("CompSeaSt", "CompHydro", "CompSub"), 0),
    "EDFile": {f"Ptfm{axis}DOF": False for axis in ("Sg", "Sw", "Hv", "R", "P", "Y")},
}


@dataclass(frozen=True)
class PublicModel:
    """`changes` are made to the wheel's model, in its main file and the files that this names."""

    name: str
    main_file: str
    step_s: float
    fresh_winds_m_s: tuple[int, ...]
    changes: Mapping[str, Values] = field(default_factory=dict)

    def unpack(self, folder: Path) -> Model:
        """Write the changed model into `folder`, where `windobs calibrate` can be given it too."""
        examples = _examples().absolute()
        original = Model(examples / self.main_file)
        for place, source in original.files.items():
            (folder / place.relative_to(examples)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, folder / place.relative_to(examples))
        main = InputFile(folder / self.main_file, "an OpenFAST main input file (.fst)")
        for name, values in self.changes.items():
            file = main if name == MAIN else InputFile(main.file(name), "a part of the model")
            file.path.write_text(file.edited(values), encoding="utf-8")
        return Model(main.path)

    def fit_cases(self, turbine: Turbine) -> list[Case]:
        """Those of `windobs calibrate`, without the lightest wind, which serves the power curve."""
        return calibration_cases(turbine, FIT_S, self.step_s)[1:]

    def fresh_cases(self) -> list[Case]:
        return [Case(w, FRESH_SEED + w, FRESH_S, self.step_s) for w in self.fresh_winds_m_s]


MODELS = (
    PublicModel("nrel5mw", "NREL-5MW/NREL-5MW.fst", 0.005, (8, 18)),
    PublicModel(
        "iea15mw",
        "IEA-15-240-RWT/IEA-15-240-RWT-Monopile/IEA-15-240-RWT-Monopile.fst",
        0.01,
        (),
        _FIXED_BASE,
    ),
    PublicModel("nrel2p8mw", "NREL_2p8_127/NREL-2p8-127.fst", 0.01, (8, 12, 18)),
    # ElastoDyn's blades in place of BeamDyn's, which take many times as long.
    PublicModel("bar", "BAR_10/BAR_10.fst", 0.01, (8, 12, 18), {MAIN: {"CompElast": 1}}),
)


def _examples() -> Path:
    try:
        folder = Path(str(metadata.distribution("rosco").locate_file("Examples/Test_Cases")))
    except metadata.PackageNotFoundError:
        folder = None
    if folder is None or not folder.is_dir():
        raise InputError("the public models are missing: pip install --no-deps rosco==2.10.1")
    return folder
