"""What the checks pass on to the observers."""

import numpy as np

# SI, about the low-speed shaft. Torque, pitch and density are always numbers. The others are NaN
# when absent or at fault.
INPUTS_RECORD = np.dtype(
    [
        (name, "f8")
        for name in (
            "rotor_speed",
            "generator_speed",
            "torque",
            "pitch",
            "torsion",
            "anemometer",
            "air_density",
        )
    ],
    align=True,
)
