"""The figures of the test report. Each returns the source of an image, or None without data."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from windobs.common import page
from windobs.estimate import Quality
from windobs_files.report.curves import ERROR_EDGES, Curves, Envelope
from windobs_files.scoring import WRONG_M_S
from windobs_files.trace import Array, Fault

QUALITY_COLOURS = (page.GREEN, page.AMBER, page.RED)
_HIGHEST_FREQUENCY_HZ = 5.0
_HOURS_FROM_S = 3 * 3600


class TimeAxis:
    """The trace's own seconds, or time from its start where those would be unreadable."""

    def __init__(self, curves: Curves) -> None:
        long = curves.end - curves.start > _HOURS_FROM_S
        self._scale = 3600.0 if long else 1.0
        self._zero = curves.start if long or abs(curves.start) > 1e5 else 0.0
        self.label = f"Time{' from the start' if self._zero else ''} ({'h' if long else 's'})"
        self.bins = (curves.times - self._zero) / self._scale
        self.span = (self.at(curves.start), self.at(max(curves.end, curves.start + curves.bin_s)))

    def at(self, time: float) -> float:
        return (time - self._zero) / self._scale


def timeline(curves: Curves, faults: Sequence[Fault]) -> str | None:
    """Wind, error, quality and faults over one time axis."""
    quality, error = curves.envelope("quality"), None if curves.mast else curves.envelope("error")
    if quality is None:
        return None
    heights = {"wind": 3.0, "error": 1.4 if error else 0, "quality": 0.22}
    heights = {k: h for k, h in (heights | {"faults": 0.22 * len(faults)}).items() if h}
    axis = TimeAxis(curves)
    with page.figure(sum(heights.values()) + 1.1) as figure:
        rows = figure.subplots(len(heights), sharex=True, height_ratios=list(heights.values()))
        panels = dict(zip(heights, rows, strict=True))
        _draw_wind(panels["wind"], axis, curves)
        if error:
            _draw_error(panels["error"], axis, error, curves.envelope("std"))
        _draw_quality(panels["quality"], axis, quality)
        if faults:
            _draw_faults(panels, axis, faults)
        rows[-1].set(xlabel=axis.label, xlim=axis.span)
        handles = panels["wind"].get_legend_handles_labels()[0]
        handles += [Patch(color=QUALITY_COLOURS[q], label=q.name.capitalize()) for q in Quality]
        figure.legend(
            handles=handles, loc="outside upper right", ncols=len(handles), columnspacing=1.2
        )
        figure.align_ylabels()
        return page.embed(figure)


def _truth_name(curves: Curves) -> str:
    return "Mast" if curves.mast else "Truth"


def _draw_series(axes: Axes, axis: TimeAxis, series: Envelope, colour: str, label: str) -> None:
    """The mean of each bin, and its range where that shows, so that no peak is averaged away."""
    if np.nanmax(series.high - series.low) > 0.2:
        axes.fill_between(axis.bins, series.low, series.high, color=colour, alpha=0.3, linewidth=0)
    axes.plot(axis.bins, series.mean, color=colour, label=label, linewidth=0.9)


def _draw_wind(axes: Axes, axis: TimeAxis, curves: Curves) -> None:
    good, std, truth = (curves.envelope(name) for name in ("good", "std", "truth"))
    if truth:
        _draw_series(axes, axis, truth, page.INK, _truth_name(curves))
    elif anemometer := curves.envelope("anemometer"):
        _draw_series(axes, axis, anemometer, page.GREY, "Anemometer")
    if good:
        _draw_series(axes, axis, good, page.BLUE, "Estimate")
    if good and std:
        _draw_band(axes, axis, good.mean, std)
    if uncertain := curves.envelope("uncertain"):
        _draw_series(axes, axis, uncertain, page.AMBER, "_uncertain")
    axes.set_ylabel("Wind speed (m/s)")


def _draw_band(axes: Axes, axis: TimeAxis, middle: Array | float, std: Envelope) -> None:
    low, high = middle - 2 * std.mean, middle + 2 * std.mean
    axes.fill_between(axis.bins, low, high, color="#cfe5f3", linewidth=0, label="±2 σ", zorder=0.8)


def _draw_error(axes: Axes, axis: TimeAxis, error: Envelope, std: Envelope | None) -> None:
    if std:
        _draw_band(axes, axis, 0.0, std)
    _draw_series(axes, axis, error, page.BLUE, "Error")
    if max(np.nanmax(error.high), -np.nanmin(error.low)) > 0.7 * WRONG_M_S:
        for limit in (-WRONG_M_S, WRONG_M_S):
            axes.axhline(limit, color=page.RED, linestyle="--", linewidth=0.8)
    axes.set_ylabel("Error while good (m/s)")


def _draw_quality(axes: Axes, axis: TimeAxis, quality: Envelope) -> None:
    """Worse is drawn over better, and outlined, so that a bin narrower than a pixel shows."""
    width = axis.bins[1] - axis.bins[0]
    for grade in Quality:
        edges = np.flatnonzero(np.diff(quality.high == grade, prepend=False, append=False))
        runs = [(axis.bins[a] - width / 2, (b - a) * width) for a, b in edges.reshape(-1, 2)]
        axes.broken_barh(runs, (-1, 2), color=QUALITY_COLOURS[grade], linewidth=0.8)
    axes.set_ylim(-1, 1)
    axes.set_yticks([0], ["Quality"])
    axes.grid(False)


def _draw_faults(panels: Mapping[str, Axes], axis: TimeAxis, faults: Sequence[Fault]) -> None:
    least = (axis.span[1] - axis.span[0]) / 400  # A fault of one sample must still show.
    for row, fault in enumerate(faults):
        start = axis.at(fault.start)
        width = max(min(axis.at(fault.end), axis.span[1]) - start, least)
        panels["faults"].barh(row, width, left=start, height=0.7, color=page.PURPLE)
        for name in panels.keys() & {"wind", "error"}:
            panels[name].axvspan(start, start + width, color=page.PURPLE, alpha=0.1, linewidth=0)
    panels["faults"].set_yticks(range(len(faults)), [fault.label for fault in faults])
    panels["faults"].set_ylim(len(faults) - 0.5, -0.5)


def statistics(curves: Curves) -> str | None:
    """The spectra, and the distribution of the error or, against a mast, the coherence."""
    frequencies, spectra = curves.spectra()
    spectra = {name: power for name, power in spectra.items() if power.max() > 0}
    coherence = curves.coherence() if curves.mast else None
    has_errors = bool(curves.error_counts.any()) and not curves.mast
    highest = min(_HIGHEST_FREQUENCY_HZ, curves.mast.highest_hz if curves.mast else np.inf)
    shown = frequencies <= highest
    count = bool(spectra) + has_errors + (coherence is not None)
    if count == 0:
        return None
    with page.figure(3.1) as figure:
        panels = figure.subplots(1, count, squeeze=False)[0]
        if spectra:
            _draw_spectra(panels[0], curves, frequencies[shown], spectra)
        if coherence is not None:
            panels[-1].semilogx(frequencies[shown], coherence[shown])
            panels[-1].set(title="Coherence with the mast", xlabel="Frequency (Hz)", ylim=(0, 1))
        if has_errors:
            _draw_error_counts(panels[-1], curves.error_counts)
        return page.embed(figure)


def _draw_spectra(
    axes: Axes, curves: Curves, frequencies: Array, spectra: Mapping[str, Array]
) -> None:
    for name, label, colour in (
        ("truth", _truth_name(curves), page.INK),
        ("good", "Estimate", page.BLUE),
        ("error", "Error", page.RED),
    ):
        if name in spectra and not (curves.mast and name == "error"):
            axes.loglog(frequencies, spectra[name][: len(frequencies)], color=colour, label=label)
    axes.set(title="Spectrum", xlabel="Frequency (Hz)", ylabel="Power density ((m/s)²/Hz)")
    axes.legend()


def _draw_error_counts(axes: Axes, counts: Array) -> None:
    used = np.flatnonzero(counts)
    group = max(1, (used[-1] - used[0]) // 60)
    starts = np.arange(used[0], used[-1] + 1, group)
    edges = ERROR_EDGES[0] + np.append(starts, starts[-1] + group) * np.diff(ERROR_EDGES)[0]
    axes.stairs(100 * np.add.reduceat(counts, starts) / counts.sum(), edges, fill=True)
    axes.set(title="Error while good", xlabel="Estimate minus truth (m/s)", ylabel="Samples (%)")


def timing(timings: Mapping[str, Array]) -> str | None:
    """A histogram of each series of durations."""
    if not timings:
        return None
    columns = min(len(timings), 3)
    rows = -(-len(timings) // columns)
    with page.figure(2.7 * rows) as figure:
        for place, (title, seconds) in enumerate(timings.items(), start=1):
            axes = figure.add_subplot(rows, columns, place)
            low, high = 1e3 * seconds.min(), 1e3 * seconds.max()
            axes.hist(1e3 * seconds, bins=60, range=(low, max(high, low + 0.1)), log=True)
            axes.set_title(title, parse_math=False)
            axes.set(xlabel="Time (ms)", ylabel="Count")
        return page.embed(figure)
