"""The gains of the certified observer, and their proof.

For each set of sensors, two semidefinite programs run over the vertices of the TS model:

1. Among all gains that share one Lyapunov function at the demanded decay rate, find those with
   the least excess H2 cost over each rule's own optimum (its Kalman gain).
2. For those gains, find the Lyapunov function that proves the smallest noise gain.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.linalg import solve_discrete_are

from windobs.bundle.certified_gains import RULES, CertifiedGains, Mode, Proof, Region, sensor_sets
from windobs.bundle.drivetrain import Array, discrete_model, generator_inertia, torque_per_slope
from windobs.bundle.machine import Machine
from windobs_design import lmi
from windobs_design.sector import Sector, sector_model

# Per class of noise, as multiples of rated speed: a speed's deviation, and the bandwidth that the
# observer aims for, which goes with the speed. The first is limited by the blades' modes.
SPEED_NOISE = (4e-4, 3e-3, 2e-2)
BANDWIDTH = (8.0, 4.5, 2.0)
TORSION_NOISE = 0.05  # Of rated torsion.
TORQUE_NOISE = 0.01  # Of rated torque.
DESIGN_PERIOD_S = 0.01  # At which the noise levels are stated.
# The demanded decay rate, as a share of the slowest pole that the optimal gains leave; and the
# share of that which is claimed, since the noise gain grows without bound toward the limit.
DECAY_SHARE, PROVED_SHARE = 0.55, 0.7
MAX_HALVINGS = 8
MAX_STEP_ANGLE = 1.0  # Bandwidth times period.
RETREAT, MAX_RETREATS = 0.75, 5
WORKING_SLOPE = 0.65  # Of the nominal slope.
# Each rule's optimum is taken at this share of the greatest slope. An observer tuned for less than
# half of it has too little damping there for any quadratic Lyapunov function.
DESIGN_SLOPE = 0.6


_Sensors = tuple[bool, bool, bool, int]  # Rotor speed, generator speed, torsion, noise class.


@dataclass(frozen=True)
class _Problem:
    """One mode's model, in states and outputs that are scaled to numbers near one."""

    name: str
    period: float
    region: Region
    scale: Array  # The true state is this times the scaled one.
    transition: Array
    coupling: Array  # What the transition gains per unit of p m.
    output: Array
    output_noise: Array
    torque_noise: Array  # As it enters the state.

    def vertices(self, rule: int, least_slope: float) -> Array:
        """A at the greatest and at the least slope."""
        coupling = self.region.premises[rule] * self.coupling
        sector = Sector(least_slope, self.region.slope_bounds[1])
        return sector_model(lambda slope: self.transition + slope * coupling, sector).vertices

    def slowest_decay(self, gains: list[Array], first_rule: int, least_slope: float) -> float:
        """The decay rate of the slowest stable vertex, which no common proof can exceed."""
        steps = [
            self.vertices(rule, least_slope) - gains[rule] @ self.output
            for rule in range(first_rule, RULES)
        ]
        radii = np.abs(np.linalg.eigvals(steps)).max(axis=-1)
        return -math.log(radii.max(where=radii < 1, initial=1e-3)) / self.period


def design_certified(machine: Machine, region: Region, rate_hz: float) -> CertifiedGains:
    """Design every mode, or raise lmi.Infeasible."""
    a, aerodynamic, generator = discrete_model(machine, 1 / rate_hz)
    return CertifiedGains(
        transition=a.tolist(),
        aerodynamic_input=aerodynamic.tolist(),
        generator_input=generator.tolist(),
        region=region,
        modes=[
            _design_mode(machine, region, 1 / rate_hz, sensors)
            for sensors in sensor_sets(flexible=len(a) == 4)
        ],
    )


def _output(machine: Machine, rotor: bool, generator: bool, torsion: bool) -> Array:
    if machine.shaft_stiffness_nm_rad is None:
        return np.array([[1.0, 0.0]])
    # Blending by inertia would hide the shaft's own mode altogether. Half-way keeps it observable.
    inertia = machine.rotor_inertia_kg_m2
    weight = inertia / (inertia + generator_inertia(machine)) / 2 if generator and rotor else rotor
    return np.array([[0.0, weight, 1 - weight, 0.0], [1.0, 0.0, 0.0, 0.0]][: 1 + torsion])


def _design_mode(machine: Machine, region: Region, period: float, sensors: _Sensors) -> Mode:
    """Aim for the noise class's bandwidth. Where that cannot be certified, aim lower."""
    fastest_speed = region.premises[-1] / machine.air_density_kg_m3
    bandwidth = min(BANDWIDTH[sensors[-1]], MAX_STEP_ANGLE / (period * fastest_speed))
    for _ in range(MAX_RETREATS):
        with suppress(lmi.Infeasible):
            return _solve_mode(machine, region, period, sensors, bandwidth)
        bandwidth *= RETREAT
    return _solve_mode(machine, region, period, sensors, bandwidth)


def _solve_mode(
    machine: Machine, region: Region, period: float, sensors: _Sensors, bandwidth: float
) -> Mode:
    rotor, generator, torsion, noise_class = sensors
    a, aerodynamic, _ = discrete_model(machine, period)
    output, speed = _output(machine, rotor, generator, torsion), machine.rated_rotor_speed
    torque = machine.rated_generator_torque * machine.gearbox_ratio
    noise = [SPEED_NOISE[noise_class] * speed]
    if torsion and machine.shaft_stiffness_nm_rad:
        noise.append(TORSION_NOISE * torque / machine.shaft_stiffness_nm_rad)
    # A's last column per unit of p m.
    coupling = np.outer(aerodynamic * torque_per_slope(machine), np.eye(len(a))[-1])
    measurement = np.diag(np.square(noise)) * DESIGN_PERIOD_S / period

    optimal, covariances = [], []
    for premise in region.premises:
        slope = premise * DESIGN_SLOPE * region.slope_bounds[1]
        frequency = bandwidth * premise / machine.air_density_kg_m3
        process = _process_noise(machine, slope, period, frequency, noise[0])
        gain, covariance = _kalman(a + slope * coupling, output, process, measurement)
        optimal.append(gain)
        covariances.append(covariance)
    # In these coordinates the middle rule's error has unit covariance.
    scale = np.linalg.cholesky(covariances[1]).astype(float)
    unscale = np.linalg.inv(scale)
    per_output = 1 / np.sqrt(np.diag(output @ covariances[1] @ output.T))
    problem = _Problem(
        name=f"{machine.name}: certified observer at {1 / period:g} Hz",
        period=period,
        region=region,
        scale=scale,
        transition=unscale @ a @ scale,
        coupling=unscale @ coupling @ scale,
        output=per_output[:, None] * output @ scale,
        output_noise=per_output * noise,
        torque_noise=unscale @ aerodynamic * TORQUE_NOISE * torque,
    )
    optimal = [unscale @ gain / per_output for gain in optimal]
    least, working = region.slope_bounds[0], WORKING_SLOPE * region.nominal_slope
    decay = DECAY_SHARE * problem.slowest_decay(optimal, 0, least)
    gains = _synthesise(problem, optimal, decay)
    return Mode(
        rotor_speed=rotor,
        generator_speed=generator,
        torsion=torsion,
        noise_class=noise_class,
        output=output.tolist(),
        gains=[(scale @ gain * per_output).tolist() for gain in gains],
        noise=[*noise, TORQUE_NOISE * torque],
        whole=_prove(problem, gains, 0, least, PROVED_SHARE * decay),
        working=_prove_fastest(problem, gains, 1, max(working, least)),
    )


def _process_noise(
    machine: Machine, slope: float, period: float, bandwidth: float, speed_noise: float
) -> Array:
    """The random walk of the wind that makes `bandwidth` optimal, and a torque in the shaft."""
    jr, jg = machine.rotor_inertia_kg_m2, generator_inertia(machine)
    density = speed_noise * math.sqrt(DESIGN_PERIOD_S * period)
    wind = bandwidth**2 * density * (jr + jg) / (torque_per_slope(machine) * slope)
    if machine.shaft_stiffness_nm_rad is None:
        return np.diag([0.0, wind**2])
    shaft = np.array([0, -jg, jr, 0]) / (jr + jg) * 2 * bandwidth * density
    return np.outer(shaft, shaft) + np.diag([0, 0, 0, wind**2])


def _kalman(a: Array, output: Array, process: Array, measurement: Array) -> tuple[Array, Array]:
    """Return the steady predictor's gain and its error covariance."""
    size = measurement[0, 0]
    covariance = size * solve_discrete_are(a.T, output.T, process / size, measurement / size)
    innovation = output @ covariance @ output.T + measurement
    return a @ covariance @ output.T @ np.linalg.inv(innovation), covariance


def _synthesise(problem: _Problem, optimal: list[Array], decay: float) -> list[Array]:
    """Solve for P and the products P L_j, and return the L_j.

    With E = (A − L C − I) / T, the condition (A − L C)ᵀ P (A − L C) < r² P is written as
    (r² − 1) / T · P − Eᵀ P − P E − T Eᵀ P E > 0, which stays well scaled as T shrinks.
    """
    (outputs, states), period = problem.output.shape, problem.period
    shrink = math.expm1(-2 * decay * period) / period
    lyapunov = cp.Variable((states, states), symmetric=True)
    products = [cp.Variable((states, outputs)) for _ in optimal]  # P (L_j − K_j) / T
    positive, cost = {"P > I": lyapunov - np.eye(states)}, 1e-4 * cp.trace(lyapunov)
    for rule, product in enumerate(products):
        excess = cp.Variable((outputs, outputs), symmetric=True)
        positive[f"cost of rule {rule}"] = cp.bmat([[excess, product.T], [product, lyapunov]])
        cost += cp.trace(excess)
        for vertex, a in enumerate(problem.vertices(rule, problem.region.slope_bounds[0])):
            rate = (a - optimal[rule] @ problem.output - np.eye(states)) / period
            change = lyapunov @ rate - product @ problem.output
            corner = math.sqrt(period) * change
            positive[f"decay at rule {rule}, vertex {vertex}"] = cp.bmat(
                [[shrink * lyapunov - 2 * change, corner.T], [corner, lyapunov]]
            )
    lmi.solve(problem.name, positive, cost, margin=1e-3)
    return [
        gain + period * np.linalg.inv(np.asarray(lyapunov.value)) @ np.asarray(product.value)
        for gain, product in zip(optimal, products, strict=True)
    ]


def _prove_fastest(
    problem: _Problem, gains: list[Array], first_rule: int, least_slope: float
) -> Proof:
    """Prove half of the slowest vertex's decay rate, or else the first half of that which holds."""
    decay = problem.slowest_decay(gains, first_rule, least_slope)
    for halvings in range(1, MAX_HALVINGS):
        with suppress(lmi.Infeasible):
            return _prove(problem, gains, first_rule, least_slope, decay / 2**halvings)
    return _prove(problem, gains, first_rule, least_slope, decay / 2**MAX_HALVINGS)


def _prove(
    problem: _Problem, gains: list[Array], first_rule: int, least_slope: float, decay: float
) -> Proof:
    """Find the P with the least noise gain at this decay rate."""
    states, period = len(problem.scale), problem.period
    shrink = math.expm1(-2 * decay * period) / period
    disturbances = [
        np.column_stack([-gain * problem.output_noise, problem.torque_noise]) / period
        for gain in gains
    ]
    size, wind_size = np.abs(disturbances).max(), np.linalg.norm(problem.scale[-1])
    width = disturbances[0].shape[1]
    lyapunov, square = cp.Variable((states, states), symmetric=True), cp.Variable()
    state = np.eye(states, states + width)
    wind = state.T @ problem.scale[-1] / wind_size
    supply = square * np.diag([0.0] * states + [1.0] * width) - np.outer(wind, wind)
    supply += shrink * state.T @ lyapunov @ state
    positive = {"P > 0": lyapunov}
    for rule in range(first_rule, RULES):
        for vertex, a in enumerate(problem.vertices(rule, least_slope)):
            step = a - gains[rule] @ problem.output
            rate = np.hstack([(step - np.eye(states)) / period, disturbances[rule] / size])
            # Its symmetric part is the change of V in one step, over T.
            change = (2 * state + period * rate).T @ lyapunov @ rate
            positive[f"noise gain at rule {rule}, vertex {vertex}"] = supply - change
    lmi.solve(problem.name, positive, square, margin=1e-3)
    unscale = np.linalg.inv(problem.scale) * wind_size
    return Proof(
        first_rule=first_rule,
        least_slope=least_slope,
        lyapunov=(unscale.T @ lyapunov.value @ unscale / period).tolist(),
        decay_rate=decay,
        noise_gain=1.01 * math.sqrt(float(square.value or 0)) * float(size * wind_size),
    )
