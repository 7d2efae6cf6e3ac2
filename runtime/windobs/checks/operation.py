"""What the turbine is doing, from the signals that the checks have chosen."""

from typing import Any

from windobs.bundle import Bundle
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

# Per rated speed. A lull unloads a turbine only below the first, and it loads again before it has
# gained the second.
LULL_SPEED, UNLOADED_RISE = 0.85, 0.08

# What the checks have measured, smoothed. Speed and torque are per rated value.
FACTS = record(
    speed=float,
    torque=float,  # The generator's own, without the drivetrain's friction.
    pitch=float,
    fine_pitch=float,  # Up to this pitch, the blades may be at their lower stop.
    riding_through=bool,  # The load has just stepped, as in a voltage dip.
    torque_confirmed=bool,  # A partner agrees with the torque.
    generating_flag=float,  # The PLC's flags: 0, 1, or NaN without a usable one.
    brake_flag=float,
)
OPERATION = record(
    least_speed=float,  # Of a generating turbine.
    generating=bool,
    unloaded_speed=float,  # The least since the torque vanished.
)


def load_operation(state: Any, bundle: Bundle) -> None:
    """Fill the constants of an OPERATION record."""
    machine = bundle.machine
    least = bundle.certified.region.premises[0] / machine.air_density_kg_m3
    fill(state, least_speed=least / machine.rated_rotor_speed)


@jit
def update_operation(state: Any, limits: Any, facts: Any, period: float) -> None:
    """Take the facts of a review that comes `period` after the last."""
    speed, torque, least = facts.speed, facts.torque, limits.least_torque_pu
    # A turbine that sheds its load in a lull or a voltage dip is still observable, but one that
    # never had any may have a dead torque signal.
    if torque > least * (0.25 + 0.75 * speed * speed):
        state.generating, state.unloaded_speed = True, speed
    elif not facts.riding_through:
        state.unloaded_speed = min(state.unloaded_speed, speed)
        lull = speed < min(LULL_SPEED, state.unloaded_speed + UNLOADED_RISE) and torque > -least
        state.generating &= lull and facts.pitch < facts.fine_pitch
    stopped = facts.generating_flag < 0.5 and not facts.riding_through
    state.generating &= speed >= state.least_speed and not stopped
