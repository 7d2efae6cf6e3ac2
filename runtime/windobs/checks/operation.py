"""What the turbine is doing, and whether the load on its shaft is known.

A torque of zero is also what a dead signal reads. So a rotor counts as turning without load only
if the PLC or a second sensor says so, or if it is too slow to generate.
"""

from typing import Any

from windobs.bundle import Bundle
from windobs.bundle.certified_gains import FEATHERED_PITCH
from windobs.common.units import DEG
from windobs.estimate import OperatingState
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

UNKNOWN, PARKED, UNLOADED, GENERATING = (int(state) for state in OperatingState)

# Speeds are per rated speed. A lull unloads a turbine only below the first, and it loads again
# before it has gained the second.
LULL_SPEED, UNLOADED_RISE = 0.85, 0.08
REST_SPEED = 0.01
LEAST_GENERATING_SPEED = 0.15  # Below it, a torque is a fault or the end of a stop.
FREE_SPEED = 0.25  # No generator is connected below it, so zero torque needs no proof.
# A generator that has just been connected, or is about to be disconnected, has no load for so long.
SWITCHING_S = 5.0
# After the PLC has said that it stops, the load counts while it falls by so much in so long.
RAMP_TORQUE_PU, RAMP_S = 0.01, 2.0
# The pitch moves if it changes by so much in so long. Its noise does not, once it is smoothed.
MOVING_PITCH, MOVING_S = 0.5 * DEG, 3.0

# What the checks have measured, smoothed. Speed and torque are per rated value.
FACTS = record(
    speed=float,
    torque=float,  # The generator's own, without the drivetrain's friction.
    pitch=float,
    fine_pitch=float,  # Up to this pitch, the blades may be at their lower stop.
    riding_through=bool,  # The load has just stepped, as in a voltage dip.
    torque_confirmed=bool,  # An independent partner agrees with the torque.
    pitch_confirmed=bool,  # Another blade or the demand agrees with the pitch.
    generating_flag=float,  # The PLC's flags: 0, 1, or NaN without a usable one.
    brake_flag=float,
)
OPERATION = record(
    beyond_production=bool,  # The bundle's observer also serves a rotor without load.
    # The results.
    state=int,
    generating=bool,
    load_known=bool,  # The torque signal is all that holds the rotor back.
    undecided=bool,  # The generator has been switched, and torque or pitch have yet to follow.
    still_s=float,  # Since the pitch last showed that it is not frozen: it moved, or was confirmed.
    # The memory.
    unloaded_speed=float,  # The least since the torque vanished.
    ramp_torque=float,  # The load when it last fell,
    ramp_left=float,  # and the time in which it must fall again.
    ramp_begun=bool,
    switching_left=float,
    tripped=bool,  # The load went in a step, and the blades are still on their way.
    unanswered=bool,  # The load has gone, and the pitch has not moved since.
    last_pitch=float,  # Where it last moved to.
    resting_s=float,  # The time since then.
)


def load_operation(state: Any, bundle: Bundle) -> None:
    """Fill the constants of an OPERATION record. The paper's observers need a loaded rotor."""
    beyond = bundle.certified.region.beyond_production and bundle.paper is None
    fill(state, beyond_production=beyond)


@jit
def update_operation(state: Any, limits: Any, facts: Any, period: float) -> None:
    """Take the facts of a review that comes `period` after the last."""
    least, was_generating = limits.least_torque_pu, state.generating
    _follow_generator(state, facts, least)
    _follow_pitch(state, facts, was_generating, period)
    ramping = _ramps_down(state, facts, period)

    no_torque, connected = abs(facts.torque) < least, facts.generating_flag > 0.5
    free = facts.generating_flag < 0.5 or abs(facts.speed) < FREE_SPEED
    unloaded = no_torque and (free or facts.torque_confirmed)
    certain = state.generating or unloaded or ramping
    state.switching_left = SWITCHING_S if certain else state.switching_left - period
    switching = no_torque and state.switching_left > 0
    braked, feathered = facts.brake_flag > 0.5, facts.pitch > FEATHERED_PITCH
    at_rest = no_torque and abs(facts.speed) < REST_SPEED

    if braked or ((feathered or at_rest) and not state.generating):
        state.state = PARKED
    elif state.generating:
        state.state = GENERATING
    elif certain or switching:
        state.state = GENERATING if connected and facts.speed > FREE_SPEED else UNLOADED
    else:
        state.state = UNKNOWN
    if state.state == PARKED:
        state.tripped = state.unanswered = state.load_known = state.undecided = False
    else:
        # An emergency stop may apply a brake, and it pitches too fast for a steady table.
        orderly = state.beyond_production and not (state.tripped or state.unanswered)
        state.load_known = state.generating or (orderly and state.state != UNKNOWN)
        waiting = state.ramp_left > 0 or (no_torque and connected)
        state.undecided = state.beyond_production and waiting and not state.load_known


@jit
def _follow_generator(state: Any, facts: Any, least: float) -> None:
    """A turbine that sheds its load in a lull or a voltage dip still counts as generating."""
    speed, torque = facts.speed, facts.torque
    if torque > least * (0.25 + 0.75 * speed * speed):
        state.generating, state.unloaded_speed, state.tripped = True, speed, False
    elif facts.riding_through:
        state.tripped |= state.generating
    else:
        state.unloaded_speed = min(state.unloaded_speed, speed)
        lull = speed < min(LULL_SPEED, state.unloaded_speed + UNLOADED_RISE) and torque > -least
        state.generating &= lull and facts.pitch < facts.fine_pitch
    stopped = facts.generating_flag < 0.5 and not facts.riding_through
    state.generating &= speed >= LEAST_GENERATING_SPEED and not stopped


@jit
def _follow_pitch(state: Any, facts: Any, was_generating: bool, period: float) -> None:
    """Every stop pitches the blades, so a pitch that stays where it was may be frozen."""
    state.resting_s += period
    if abs(facts.pitch - state.last_pitch) > MOVING_PITCH:
        state.last_pitch, state.resting_s = facts.pitch, 0.0
    state.still_s = 0.0 if facts.pitch_confirmed or state.resting_s == 0 else state.still_s + period
    state.unanswered = (state.unanswered or was_generating) and state.still_s > MOVING_S
    state.tripped &= facts.riding_through or state.resting_s < MOVING_S


@jit
def _ramps_down(state: Any, facts: Any, period: float) -> bool:
    """Whether the load of a stop is still falling, which a frozen torque signal is not.

    Turbulence lowers a load too, so a fall counts only once the generator is off or too slow to
    stay on.
    """
    state.ramp_left -= period
    torque, producing = facts.torque, state.generating and facts.speed > FREE_SPEED
    if producing or (state.generating and state.ramp_left <= 0):
        state.ramp_torque, state.ramp_left, state.ramp_begun = torque, RAMP_S, False
    elif state.ramp_left > 0 and 0 < torque < state.ramp_torque - RAMP_TORQUE_PU:
        state.ramp_torque, state.ramp_left, state.ramp_begun = torque, RAMP_S, True
    return state.ramp_begun and state.ramp_left > 0 and torque > 0
