"""The page of `windobs design --report`: region, poles, frequency response and proofs."""

import math
from pathlib import Path

import numpy as np

from windobs.bundle import Bundle
from windobs.bundle.certificate import error_dynamics, sensors_of
from windobs.bundle.certified_gains import Mode
from windobs.bundle.drivetrain import Array
from windobs.bundle.wording import describe_observer
from windobs.common import page
from windobs.common.units import RPM
from windobs_design.observability import draw_observability

_STALL, _COASTING = "stall is possible below", "coasting in a weaker wind is possible above"


def write_report(path: Path, bundle: Bundle) -> None:
    """Write one self-contained page about a verified bundle."""
    mode, machine = bundle.certified.modes[0], bundle.machine
    slowest, *_, fastest = (_rpm(bundle, rule) for rule in range(len(mode.gains)))
    proofs = [
        (
            sensors_of(each),
            each.noise_class,
            *(
                f"{figure:.3g}"
                for proof in (each.whole, each.working)
                for figure in (proof.decay_rate, proof.noise_gain)
            ),
        )
        for each in bundle.certified.modes
    ]
    page.write_page(
        path,
        Path(__file__).with_name("report.html"),
        title=f"Design report: {machine.name}",
        subtitle=f"{describe_observer(bundle)}, at {bundle.rate_hz:g} Hz",
        bundle=bundle,
        sensors=sensors_of(mode),
        working_rpm=_rpm(bundle, mode.working.first_rule),
        headline={
            "Rotor speed at low pitch": f"{slowest:.1f} to {fastest:.1f} rpm",
            "Decay rate, whole region": f"{mode.whole.decay_rate:.3f} /s",
            "Decay rate, working part": f"{mode.working.decay_rate:.2f} /s",
            "Sets of gains": str(len(proofs)),
        },
        observability=draw_observability(bundle),
        rotor_map=_draw_region(bundle),
        poles=_draw_poles(bundle, mode),
        response=_draw_response(bundle, mode),
        proofs=proofs,
        turbine={name: f"{value:g}" for name, value in machine if isinstance(value, float)},
        corrections={name: f"{value:.4g}" for name, value in bundle.corrections},
        provenance={
            "Bundle checksum": bundle.checksum,
            **page.versions("numpy", "cvxpy", "clarabel"),
        },
    )


def _rpm(bundle: Bundle, rule: int) -> float:
    return bundle.certified.region.premises[rule] / bundle.machine.air_density_kg_m3 / RPM


def _draw_region(bundle: Bundle) -> str:
    region, tsr = bundle.certified.region, np.array(bundle.rotor.tsr)
    pitch, cq = np.degrees(bundle.rotor.pitch), np.array(bundle.rotor.cq)
    low, high = np.transpose(region.tsr_spans(bundle.rotor))
    covered = np.flatnonzero(low < high)
    with page.figure(4.6) as drawing:
        axes = drawing.subplots()
        shown = axes.contourf(pitch, tsr, cq, np.linspace(0, cq.max(), 11), cmap="Blues")
        drawing.colorbar(shown, label="Torque coefficient (white: negative)", format="%.3f")
        spans = slice(covered[0], covered[-1] + 1)
        edges = pitch[covered[0] : covered[-1] + 2]
        axes.stairs(
            high[spans], edges, baseline=low[spans], color=page.RED, lw=1.8, label="certified"
        )
        axes.stairs(low[spans], edges, baseline=None, color=page.RED, lw=1.8)
        axes.plot(pitch, _drawn(region.unique_tsr, tsr), "--", color=page.AMBER, label=_STALL)
        if region.coasting_tsr:
            axes.plot(pitch, _drawn(region.coasting_tsr, tsr), ":", color=page.INK, label=_COASTING)
        axes.set(xlabel="Pitch [deg]", ylabel="Tip-speed ratio", yscale="log")
        axes.set_yticks([0.25, 0.5, 1, 2, 4, 8, 16], ["0.25", "0.5", "1", "2", "4", "8", "16"])
        axes.set_xlim(pitch[0], min(edges[-1] + 8, pitch[-1] + 1))
        axes.set_ylim(0.9 * tsr[0], 1.2 * high.max())
        axes.legend(loc="upper right")
        return page.embed(drawing)


def _drawn(limits: list[float], tsr: Array) -> Array:
    """A limit at the map's edge is none."""
    return np.where((tsr[0] < limits) & (limits < tsr[-1]), limits, np.nan)


def _continuous_poles(steps: Array, period: float) -> Array:
    return np.log(np.linalg.eigvals(steps).astype(complex) + 1e-300).ravel() / period


def _draw_poles(bundle: Bundle, mode: Mode) -> str:
    slopes = np.geomspace(*bundle.certified.region.slope_bounds, 40)
    with page.figure(3.8) as drawing:
        axes = drawing.subplots()
        for rule in range(len(mode.gains)):
            steps = np.array([error_dynamics(bundle, mode, rule, slope) for slope in slopes])
            poles = _continuous_poles(steps, bundle.period_s)
            axes.plot(
                poles.real, poles.imag, ".", markersize=4, label=f"{_rpm(bundle, rule):.1f} rpm"
            )
        if bundle.paper is not None:
            steps = np.array(bundle.paper.modes[-1].transitions)[..., :4]
            poles = _continuous_poles(steps, bundle.period_s)
            axes.plot(poles.real, poles.imag, "x", color=page.INK, label=describe_observer(bundle))
        axes.axvline(-mode.whole.decay_rate, color=page.GREY, linestyle="--", label="proved rate")
        axes.set_xscale("symlog", linthresh=mode.whole.decay_rate)
        axes.set_xlim(right=0)
        axes.set(xlabel="Real part [1/s]", ylabel="Imaginary part [rad/s]")
        drawing.legend(loc="outside right upper")
        return page.embed(drawing)


def _draw_response(bundle: Bundle, mode: Mode) -> str:
    frequency = np.geomspace(0.05, min(60.0, 0.8 * math.pi * bundle.rate_hz), 300)
    z = np.exp(1j * frequency * bundle.period_s)
    with page.figure(4.6) as drawing:
        gain_axes, phase_axes = drawing.subplots(2, sharex=True)
        for rule in range(len(mode.gains)):
            step = error_dynamics(bundle, mode, rule, bundle.certified.region.nominal_slope)
            # A change of wind enters the error as (z − 1) v.
            resolvent = np.linalg.inv(z[:, None, None] * np.eye(len(step)) - step)
            response = 1 - (z - 1) * resolvent[:, -1, -1]
            gain_axes.loglog(frequency, np.abs(response), label=f"{_rpm(bundle, rule):.1f} rpm")
            phase_axes.semilogx(frequency, np.degrees(np.unwrap(np.angle(response))))
        gain_axes.set(ylabel="Gain", ylim=(0.01, 2))
        phase_axes.set(xlabel="Frequency [rad/s]", ylabel="Phase [deg]", ylim=(-200, 5))
        gain_axes.legend(loc="lower left")
        return page.embed(drawing)
