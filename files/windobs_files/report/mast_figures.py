"""What an engineer compares with a mast: means against time, and their scatter."""

import numpy as np
from matplotlib.axes import Axes

from windobs.common import page
from windobs_files.means import MastComparison, Means, period_name


def means_and_scatter(comparison: MastComparison, start: float) -> str | None:
    """The source of an image, or None without a single mean. Time counts from `start`."""
    means = comparison.for_regression
    if not means.count:
        return None
    with page.figure(3.6) as figure:
        series, scatter = figure.subplots(1, 2, width_ratios=[1.6, 1])
        _draw_means(series, means, start)
        _draw_scatter(scatter, means)
        return page.embed(figure)


def _draw_means(axes: Axes, means: Means, start: float) -> None:
    time, reference, wind = means.points.T
    steps = np.diff(time)
    gaps = np.flatnonzero(steps > 1.5 * np.min(steps, initial=np.inf)) + 1
    scale, unit = (3600, "h") if time[-1] - start > 3 * 3600 else (60, "min")
    shown = np.insert((time - start) / scale, gaps, np.nan)
    for values, colour, label in ((reference, page.INK, "Mast"), (wind, page.BLUE, "Estimate")):
        line = np.insert(values, gaps, np.nan)
        axes.plot(shown, line, ".-", color=colour, label=label, markersize=4)
    axes.set(xlabel=f"Time from the start ({unit})", ylabel="Wind speed (m/s)")
    axes.set_title(f"{period_name(means.period_s)} means")
    axes.legend()


def _draw_scatter(axes: Axes, means: Means) -> None:
    _, reference, wind = means.points.T
    low, high = means.points[:, 1:].min(), means.points[:, 1:].max()
    span = np.array([low, high]) + np.array([-1, 1]) * (0.1 * (high - low) + 0.05)
    axes.plot(span, span, color=page.GREY, linestyle="--", label="Equal")
    axes.plot(reference, wind, ".", color=page.BLUE, alpha=0.7)
    slope, offset, r_squared = means.regression()
    if np.isfinite(slope):
        label = f"{slope:.3f} x {offset:+.2f}, R² {r_squared:.3f}"
        axes.plot(span, slope * span + offset, color=page.RED, label=label)
    axes.set(title="Scatter and regression", xlabel="Mast (m/s)", ylabel="Estimate (m/s)")
    axes.set(xlim=span, ylim=span)
    axes.legend(loc="upper left")
