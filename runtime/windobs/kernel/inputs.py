"""A sample as it comes, and what the checks pass on to the observers."""

from windobs.kernel.records import record, uniform_record
from windobs.signals import INPUTS

SAMPLE = uniform_record(INPUTS, float)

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
    ride_through=float,  # What is left of the time in which a step in load rings the drivetrain.
    read_period=float,  # If this sample has renewed `healthy`, the time since the last that did.
    # Every signal as measured, about 20 times a second, and NaN unless it is healthy.
    healthy=SAMPLE,
)
