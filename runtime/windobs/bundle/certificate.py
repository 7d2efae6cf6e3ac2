"""Re-checking a bundle's proof of convergence, with numpy alone."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from windobs.bundle import Bundle
from windobs.bundle.certified_gains import Mode, Proof
from windobs.bundle.drivetrain import Array, discrete_model, torque_per_slope
from windobs.bundle.rotor_map import RotorMap

# Rounding in an eigenvalue of a matrix with a unit diagonal stays far below this.
LEAST_MARGIN = 1e-12


class Check(NamedTuple):
    """One claim of a bundle, and whether it holds."""

    holds: bool
    claim: str


def verify(bundle: Bundle) -> list[Check]:
    """Check every claim of the certified observer, and the vertices of a paper observer."""
    checks = [_check_model(bundle), _check_slopes(bundle)]
    checks += [_check_mode(bundle, mode) for mode in bundle.certified.modes]
    if bundle.paper is not None:
        steps = np.array([mode.transitions for mode in bundle.paper.modes])[..., :4]
        radius = np.abs(np.linalg.eigvals(steps)).max()
        claim = f"each vertex of the {bundle.observer} observer is stable by itself"
        checks.append(Check(bool(radius < 1), f"{claim} (spectral radius {radius:.4f})"))
    return checks


def why_unproved(bundle: Bundle) -> str | None:
    """Say why the stability of the observer that gives the estimate is not proved, if it is not."""
    if failed := [check.claim for check in verify(bundle) if not check.holds]:
        return f"its certificate fails where it claims that {failed[0]}; design it again"
    if bundle.paper is not None:
        return f"the {bundle.observer} observer has no proof; the certified one has"
    return None


def definiteness(matrix: ArrayLike) -> float:
    """The least eigenvalue of the symmetric part, with the diagonal scaled to ±1.

    The scaling keeps the sign, and keeps rounding in large entries from hiding the small ones.
    """
    square = np.atleast_2d(np.asarray(matrix, dtype=float))
    if not np.isfinite(square).all():
        return -np.inf
    size = np.sqrt(np.abs(np.diag(square)))
    size[size == 0] = 1.0
    return float(np.linalg.eigvalsh((square + square.T) / 2 / np.outer(size, size))[0])


def cell_slopes(
    rotor: RotorMap, start: Array | float = 0.0, end: Array | float = 1.0
) -> tuple[Array, Array]:
    """Return the least and the greatest 2 C_Q / λ − ∂C_Q/∂λ in each cell of the map.

    Only the part from `start` to `end` of a cell's tip-speed ratios counts. Within a bilinear cell
    the slope is linear in pitch and in 1/λ, so its extremes are at the corners.
    """
    cq, tsr = np.array(rotor.cq), np.array(rotor.tsr)[:-1, None]
    level, rise = cq[:-1], np.diff(cq, axis=0)
    corners = [
        2 * (level[:, side] + share * rise[:, side]) / (tsr + share * rotor.tsr_step)
        - rise[:, side] / rotor.tsr_step
        for share in (start, end)
        for side in (np.s_[:-1], np.s_[1:])
    ]
    return np.min(corners, axis=0), np.max(corners, axis=0)


def error_dynamics(bundle: Bundle, mode: Mode, rule: int, slope: float) -> Array:
    """The matrix that takes the error from one step to the next, at one rule and one slope m."""
    model = bundle.certified
    torque_per_wind = torque_per_slope(bundle.machine) * model.region.premises[rule] * slope
    step = np.array(model.transition) - np.array(mode.gains[rule]) @ np.array(mode.output)
    step[:, -1] += np.array(model.aerodynamic_input) * torque_per_wind
    return step


def sensors_of(mode: Mode) -> str:
    """Name the signals that a mode uses."""
    return " + ".join(n for n in ("rotor_speed", "generator_speed", "torsion") if getattr(mode, n))


def _check_model(bundle: Bundle) -> Check:
    model = bundle.certified
    stored = map(np.array, (model.transition, model.aerodynamic_input, model.generator_input))
    holds = all(
        ours.shape == exact.shape
        and np.allclose(ours, exact, rtol=1e-8, atol=1e-12 * np.abs(exact).max())
        for ours, exact in zip(stored, discrete_model(bundle.machine, bundle.period_s), strict=True)
    )
    return Check(holds, f"the model is this drivetrain, discretised at {bundle.rate_hz:g} Hz")


def _check_slopes(bundle: Bundle) -> Check:
    region = bundle.certified.region
    rows = np.arange(len(bundle.rotor.cq) - 1)[:, None]
    start, end = (np.clip(edge - rows, 0, 1) for edge in (region.first_rows, region.last_rows))
    least, greatest = (slopes / region.scales for slopes in cell_slopes(bundle.rotor, start, end))
    inside = start < end
    low = least.min(where=inside, initial=region.nominal_slope)
    high = greatest.max(where=inside, initial=region.nominal_slope)
    bounds = region.slope_bounds
    return Check(
        bool(inside.any() and bounds[0] <= low and high <= bounds[1]),
        f"the slope in the region's {inside.sum()} cells of the rotor map, {low:.4f} to "
        f"{high:.4f}, is within {bounds[0]:.4f} to {bounds[1]:.4f}",
    )


def _check_mode(bundle: Bundle, mode: Mode) -> Check:
    whole, working = mode.whole, mode.working
    covers = whole.first_rule == 0 and whole.least_slope <= bundle.certified.region.slope_bounds[0]
    return Check(
        covers
        and _as_the_kernel_measures(mode)
        and _holds(bundle, mode, whole)
        and _holds(bundle, mode, working),
        f"{sensors_of(mode)}, noise class {mode.noise_class}: "
        f"decay rate {whole.decay_rate:.3f}/s ({working.decay_rate:.2f}), "
        f"noise gain {whole.noise_gain:.1f} m/s ({working.noise_gain:.2f})",
    )


def _as_the_kernel_measures(mode: Mode) -> bool:
    """Whether C is a blend of the mode's speeds, and then its torsion."""
    if len(mode.output[0]) == 2:
        return mode.output == [[1, 0]]
    weight = mode.output[0][1] if mode.rotor_speed and mode.generator_speed else mode.rotor_speed
    return mode.output == [[0, weight, 1 - weight, 0], [1, 0, 0, 0]][: 1 + mode.torsion]


def _holds(bundle: Bundle, mode: Mode, proof: Proof) -> bool:
    """The inequality is convex in the error dynamics, so holding at the vertices is enough."""
    model, lyapunov = bundle.certified, np.array(proof.lyapunov)
    states, disturbances = len(lyapunov), len(mode.noise)
    supply = np.diag([0.0] * (states - 1) + [-1.0] + [proof.noise_gain**2] * disturbances)
    supply[:states, :states] += math.exp(-2 * proof.decay_rate * bundle.period_s) * lyapunov
    margins = [definiteness(lyapunov)]
    for rule in range(proof.first_rule, len(mode.gains)):
        disturbance = np.column_stack([-np.array(mode.gains[rule]), model.aerodynamic_input])
        for slope in (proof.least_slope, model.region.slope_bounds[1]):
            step = np.hstack([error_dynamics(bundle, mode, rule, slope), disturbance * mode.noise])
            margins.append(definiteness(supply - step.T @ lyapunov @ step))
    return min(margins) > LEAST_MARGIN
