"""The parts of a bundle that hold the certified observer, its proof and its corrections."""

from typing import Literal, Self

from pydantic import Field, model_validator

from windobs.bundle.machine import NonNegative, Positive
from windobs.bundle.rotor_map import Matrix, RotorMap
from windobs.common.schema import Table
from windobs.common.units import DEG

RULES = 3
NOISE_CLASSES = 3
# Beyond it the blades count as feathered: a degree of pitch is worth a tenth of the wind there.
FEATHERED_PITCH = 78.0 * DEG


class Region(Table):
    """Where the proof holds.

    Between two pitch columns of the rotor map, the premise p is air density times rotor speed
    times that cell's scale s, and the region spans the rows `first_rows` to `last_rows`. There
    m = (2 C_Q / λ − ∂C_Q/∂λ) / s keeps within `slope_bounds`, and ∂T/∂v = π R⁴ p m / 2. A row may
    be a fraction. Equal rows mean that the pitch is left out.
    """

    premises: list[Positive] = Field(min_length=RULES, max_length=RULES)  # One per rule, rising.
    slope_bounds: tuple[Positive, Positive]
    nominal_slope: Positive  # The observer continues the torque with it beyond the region.
    first_rows: list[float]
    last_rows: list[float]
    # Per pitch column. Below this tip-speed ratio, a stalled rotor can give the same torque.
    unique_tsr: list[float]
    # Formats 1 and 2 lack the next two. Their region is for a generating turbine alone.
    premise_scales: list[Positive] = Field(default=[])  # s
    # Per pitch column. Above this tip-speed ratio, a rotor that coasts in a far weaker wind can.
    coasting_tsr: list[Positive] = Field(default=[])

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        pairs = (self.premise_scales, self.first_rows), (self.coasting_tsr, self.unique_tsr)
        if any(added and len(added) != len(other) for added, other in pairs):
            raise ValueError("the region's lists differ in their pitches")
        return self

    @property
    def beyond_production(self) -> bool:
        """Whether the region also serves a rotor without load."""
        return bool(self.coasting_tsr)

    @property
    def scales(self) -> list[float]:
        """s for each pitch cell."""
        return self.premise_scales or [1.0] * len(self.first_rows)

    def tsr_spans(self, rotor: RotorMap) -> list[tuple[float, float]]:
        """The least and the greatest tip-speed ratio of each pitch cell."""
        return [
            (rotor.first_tsr + first * rotor.tsr_step, rotor.first_tsr + last * rotor.tsr_step)
            for first, last in zip(self.first_rows, self.last_rows, strict=True)
        ]


class Proof(Table):
    """For premises from that of `first_rule` up, and slopes from `least_slope` up:

        V(k+1) ≤ exp(−2 decay_rate T) V(k) − e_v(k)² + noise_gain² |w(k)|²

    V = eᵀ P e, and w holds the disturbances in units of the mode's `noise`.
    """

    first_rule: int = Field(ge=0, lt=RULES)
    least_slope: Positive
    lyapunov: Matrix  # P
    decay_rate: Positive  # Per second.
    noise_gain: Positive  # RMS wind error, in m/s, per unit RMS of w.


class Mode(Table):
    """Gains and proofs for one set of sensors. The state is (θs, ωr, ωg, v), or (ω, v) if rigid."""

    rotor_speed: bool
    generator_speed: bool
    torsion: bool
    noise_class: int = Field(ge=0, lt=NOISE_CLASSES)
    output: Matrix  # C: a blend of the speeds, then torsion if it is used.
    gains: list[Matrix] = Field(min_length=RULES, max_length=RULES)  # L_j
    noise: list[Positive]  # Of each output, then of the aerodynamic torque.
    whole: Proof  # Over the whole region.
    working: Proof  # A stronger one, over the part in which a turbine mostly runs.


class CertifiedGains(Table):
    """The drivetrain over one period, x ← A x + b_a T_a + b_g T_g, and an observer per mode."""

    transition: Matrix
    aerodynamic_input: list[float]
    generator_input: list[float]
    region: Region
    class_limits: list[Positive] = Field(default=[], exclude=True)  # Unused, but in version 1.
    modes: list[Mode]

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        def shape(matrix: Matrix) -> tuple[int, ...]:
            return len(matrix), *{len(row) for row in matrix}

        n = len(self.aerodynamic_input)
        fits = n in (2, 4) and shape(self.transition) == (n, n) and len(self.generator_input) == n
        for mode in self.modes:
            outputs = 1 + mode.torsion
            fits &= shape(mode.output) == (outputs, n)
            fits &= shape(mode.whole.lyapunov) == shape(mode.working.lyapunov) == (n, n)
            fits &= all(shape(gain) == (n, outputs) for gain in mode.gains)
            fits &= len(mode.noise) == outputs + 1
        if not fits:
            raise ValueError("the shapes of the matrices do not fit together")
        found = {(m.rotor_speed, m.generator_speed, m.torsion, m.noise_class) for m in self.modes}
        if found != set(sensor_sets(flexible=n == 4)):
            raise ValueError("there must be one mode for each set of sensors and class of noise")
        return self


def sensor_sets(flexible: bool) -> list[tuple[bool, bool, bool, int]]:
    """List the modes as (rotor_speed, generator_speed, torsion, noise_class)."""
    return [
        (rotor, generator, torsion, noise_class)
        for rotor, generator in ((True, True), (False, True), (True, False))
        for torsion in ((False, True) if flexible else (False,))
        for noise_class in range(NOISE_CLASSES)
    ]


class Corrections(Table):
    """The uncertain constants, which `windobs calibrate` fits. See observer/corrections."""

    # The rigid, steady table's error, as a share of the wind.
    table_offset: float = Field(ge=-0.3, le=0.3)
    table_per_pitch_rad: float = Field(ge=-0.5, le=0.5)
    table_per_thrust: float = Field(ge=-0.3, le=0.3)  # Per rated thrust.
    table_std: NonNegative = Field(le=0.3)  # What remains of it.
    table_std_per_pitch_rad: NonNegative = Field(default=0.02, le=0.5)
    inflow_gain: NonNegative = Field(le=4)
    inflow_time: Positive = Field(ge=0.2, le=5)  # In units of R / v.
    blade_deflection_m: NonNegative = Field(le=50)  # Under rated thrust, where the torque arises.
    tower_deflection_m: NonNegative = Field(le=10)  # Under rated thrust.
    tower_frequency_rad_s: Positive = Field(ge=0.05, le=50)
    tower_notch: NonNegative = Field(le=2)
    drivetrain_frequency_rad_s: Positive = Field(ge=0.5, le=500)


class SensorNoise(Table):
    """The least standard deviation to allow each sensor. The kernel measures noise as it runs."""

    rotor_speed_rad_s: NonNegative = 0.0
    generator_speed_rad_s: NonNegative = 0.0
    generator_torque_nm: NonNegative = 0.0
    pitch_deg: NonNegative = 0.0
    torsion_rad: NonNegative = 0.0


# In the order in which `windobs bench` adds them.
Correction = Literal[
    "delay", "drivetrain", "table", "unevenness", "inflow", "bending", "tower", "passing", "gust",
    "moments", "yaw", "drift", "waves", "motion",
]  # fmt: skip
Switch = Literal["ripple", Correction]  # The first acts before the observer, and all others after.


class Tuning(Table):
    """What to assume of the turbine's controller and anemometer, and which corrections to use."""

    # The highest pitch at which the controller may rest while it generates.
    resting_pitch_deg: float = Field(default=6.0, ge=-5, le=30)
    # The share by which anemometer and estimate may differ in the long run.
    anemometer_tolerance: Positive = Field(default=0.03, le=1)
    # The anemometer's long-run mean is within that share of the truth, so it may correct the table.
    trust_anemometer: bool = Field(default=False, strict=True)
    corrections_off: tuple[Switch, ...] = ()

    def uses(self, correction: Switch) -> bool:
        return correction not in self.corrections_off
