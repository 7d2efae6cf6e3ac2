"""A sample as it comes, what the checks pass on to the observers, and what they are told back."""

from windobs.kernel.records import record, uniform_record
from windobs.signals import INPUTS

SAMPLE = uniform_record(INPUTS, float)

# Reading minus truth, in SI: the lowest and highest that it may be, and the mildest explanation.
ERRORS = record(low=float, high=float, least=float)
BOUNDS = record(
    speed=ERRORS,
    torque=ERRORS,
    pitch=ERRORS,
    density=ERRORS,
    hidden_lull=float,  # In m/s: what a pitch that may be stuck would hide.
    unbounded=int,  # The reason bits of the inputs that may be off by any amount.
)

# What the later stages made of the samples so far. The checks only read it.
FEEDBACK = record(
    wind=float,  # The observer's, whatever its quality; NaN until it has settled.
    axial_wind=float,  # The same without the vane's correction.
    least_bias=float,  # In m/s: by how much it is off under the mildest explanation.
    anemometer_gain=float,  # As learned, with its standard deviation.
    anemometer_gain_std=float,
)

# SI, about the low-speed shaft. Torque, pitch and density are always numbers. The other signals
# are NaN when absent or at fault.
INPUTS_RECORD = record(
    rotor_speed=float,
    generator_speed=float,
    torque=float,  # The generator's load on the shaft, the drivetrain's losses included.
    pitch=float,  # Collective.
    torsion=float,
    anemometer=float,
    air_density=float,
    speed_noise_density=float,  # Variance times the sample period.
    noise_class=int,
    bounds=BOUNDS,
    vane_refuted=bool,
    disturbed=bool,  # A speed or the pitch has just stepped or failed, or the speed is suspect.
    ride_through=float,  # What is left of the time in which a step in load rings the drivetrain.
    read_period=float,  # If this sample has renewed `healthy`, the time since the last that did.
    # Every signal as measured, about 20 times a second, and NaN unless it is healthy.
    healthy=SAMPLE,
)
