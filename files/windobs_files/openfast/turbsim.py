"""TurbSim's input for normal turbulence over a rotor."""

from collections.abc import Mapping

GRID_POINTS = 17  # On each side. The disc's mean then rests on about 170 points.
GRID_MARGIN = 1.1  # The grid's side per rotor diameter, which leaves room for deflection.
STEP_S = 0.05
TURBULENCE_CLASS, SHEAR_EXPONENT = "B", 0.2  # IEC 61400-1's middle class and its normal profile.
_CLEARANCE_M = 1.0  # TurbSim needs the grid above the ground.


def turbsim_input(
    wind_m_s: float, seed: int, duration_s: float, hub_height_m: float, radius_m: float
) -> str:
    """The text of an input file of TurbSim 2, whose field repeats after `duration_s`.

    TurbSim reads by position: two title lines, and two lines before each section but the first.
    """
    side = 2 * GRID_MARGIN * radius_m
    sections: dict[str, Mapping[str, object]] = {
        "Runtime options": {
            "Echo": False,
            "RandSeed1": seed,
            "RandSeed2": "RANLUX",
            **dict.fromkeys(("WrBHHTP", "WrFHHTP", "WrADHH"), False),
            "WrADFF": True,
            "WrBLFF": False,
            "WrADTWR": True,
            **dict.fromkeys(("WrHAWCFF", "WrFMTFF", "WrACT"), False),
            "ScaleIEC": 0,
        },
        "Turbine": {
            "NumGrid_Z": GRID_POINTS,
            "NumGrid_Y": GRID_POINTS,
            "TimeStep": STEP_S,
            "AnalysisTime": duration_s,
            "UsableTime": '"ALL"',
            "HubHt": round(hub_height_m, 3),
            "GridHeight": round(min(side, 2 * (hub_height_m - _CLEARANCE_M)), 3),
            "GridWidth": round(side, 3),
            "VFlowAng": 0,
            "HFlowAng": 0,
        },
        "Meteorology": {
            "TurbModel": '"IECKAI"',
            "UserFile": '"unused"',
            "IECstandard": '"1-Ed3"',
            "IECturbc": f'"{TURBULENCE_CLASS}"',
            "IEC_WindType": '"NTM"',
            "ETMc": "default",
            "WindProfileType": '"PL"',
            "ProfileFile": '"unused"',
            "RefHt": round(hub_height_m, 3),
            "URef": wind_m_s,
            "ZJetMax": "default",
            "PLExp": SHEAR_EXPONENT,
            "Z0": "default",
        },
        "Meteorology that IEC models do not use": {
            "Latitude": "default",
            "RICH_NO": 0.05,
            **dict.fromkeys(("UStar", "ZI", "PC_UW", "PC_UV", "PC_VW"), "default"),
        },
        "Coherence": dict.fromkeys(
            ("SCMod1", "SCMod2", "SCMod3", "InCDec1", "InCDec2", "InCDec3", "CohExp"), "default"
        ),
    }
    blocks = (
        f"--- {title} ---\n" + "".join(f"{value!s:12} {name}\n" for name, value in values.items())
        for title, values in sections.items()
    )
    return "--- TurbSim input file ---\nWritten by windobs.\n" + "\n".join(blocks)
