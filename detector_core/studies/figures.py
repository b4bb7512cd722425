"""The studies' figures. This module needs matplotlib, which is the extra `plots`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from detector_core.studies import linear, nonlinear
from detector_core.studies.runs import METHODS
from detector_core.studies.tables import Measured, Table
from detector_core.verdict import Verdict

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00")
_MARKERS = "so^"
_LIMIT: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1}


def linear_figure(results: Sequence[linear.SystemResult], path: Path) -> None:
    figure, panels = _figure(1, 2, 3.8)
    for axes, name in zip(panels, ("ARL", "Accuracy"), strict=True):
        snrs = linear.SNRS[name != "ARL" :]
        for k, (method, label) in enumerate(zip(METHODS, nonlinear.NAMES, strict=True)):
            values = np.array([[r.measure(name, method, s).value for s in snrs] for r in results])
            style = {"color": _COLOURS[k], "marker": _MARKERS[k]}
            axes.plot(snrs, values.mean(axis=0), label=label, **style)
            low = values.min(axis=0)
            high = values.max(axis=0)
            axes.fill_between(snrs, low, high, color=_COLOURS[k], alpha=0.15, linewidth=0)
            if method in linear.PUBLISHED:
                shown = [linear.published(name, method, snr).value for snr in snrs]
                axes.plot(snrs, shown, ls=":", mfc="white", label=f"{label}, published", **style)
    _label_arl_and_accuracy(figure, panels, "SNR")
    figure.suptitle(f"Linear study: mean and range of {len(results)} random systems")
    _save(figure, path)


def levels_figure(table: Table, path: Path) -> None:
    figure, panels = _figure(1, 2, 3.6)
    for column in range(2 * len(METHODS)):
        axes = panels[column // len(METHODS)]
        k = column % len(METHODS)
        cells = {
            row[0]: cell for row in table.rows if isinstance(cell := row[column + 1], Measured)
        }
        values, errors = np.array([(cell.value, cell.error) for cell in cells.values()]).T
        style = {"color": _COLOURS[k], "marker": _MARKERS[k], "label": nonlinear.NAMES[k]}
        axes.errorbar(list(cells), values, errors, **style)
        axes.set_xticks(list(cells))
    _label_arl_and_accuracy(figure, panels, "Cut in the unit's output, %")
    figure.suptitle("IEEE 14: ARL and accuracy by level of attack")
    _save(figure, path)


def chi2_figure(results: Sequence[nonlinear.NoiseResult], bus: int, path: Path) -> None:
    figure, panels = _figure(1, len(results), 3.2)
    for axes, result in zip(panels, results, strict=True):
        axes.plot(result.chi2, color=_COLOURS[0], linewidth=0.5)
        axes.axhline(result.threshold, label="threshold", **_LIMIT)
        axes.set(title=f"Noise of {result.factor} MW", xlabel="Observation", ylim=(0, None))
    panels[0].set_ylabel("χ²")
    panels[0].legend(loc="upper left")
    figure.suptitle(
        f"χ² when all output at bus {bus} is cut from observation {len(result.chi2) // 2:,}"
    )
    _save(figure, path)


def traces_figure(traces: Mapping[tuple[str, int], list[Verdict]], path: Path) -> None:
    figure, panels = _figure(2, len(nonlinear.TRACED_BUSES), 5.4)
    for (upper, lower), bus in zip(panels.T, nonlinear.TRACED_BUSES, strict=True):
        verdicts = traces["paper", bus]
        norms = np.array([list(verdict.beta_norms.values()) for verdict in verdicts])
        norms *= max(verdict.statistic or 0 for verdict in verdicts) / norms.max()
        for column, number in enumerate(verdicts[0].beta_norms):
            upper.plot(norms[:, column], color=_COLOURS[column], lw=0.6, label=f"bus {number}")
        upper.axhline(verdicts[0].threshold, label="threshold", **_LIMIT)
        upper.set_title(f"{nonlinear.TRACED_LEVEL}% of the output at bus {bus} is hidden")
        verdicts = traces["sequential", bus]
        lower.plot([verdict.statistic for verdict in verdicts], color="dimgrey", linewidth=0.6)
        lower.axhline(verdicts[0].threshold, **_LIMIT)
        lower.set_yscale("symlog", linthresh=10)
        lower.set(xlabel="Observation", ylim=(0, None))
    panels[0, 0].set_ylabel("SGL: normalised ‖β‖₁")
    panels[1, 0].set_ylabel("Sequential: evidence")
    for line in _legend(figure, panels[0, 0]).get_lines():
        line.set_linewidth(2)
    _save(figure, path)


def _figure(rows: int, columns: int, height: float) -> tuple[Figure, Any]:
    figure = Figure((9, height), dpi=100, layout="constrained")
    panels = figure.subplots(rows, columns)
    for axes in panels.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.92")
    return figure, panels


def _label_arl_and_accuracy(figure: Figure, panels: Any, across: str) -> None:
    panels[0].set(xlabel=across, ylabel="Average run length", yscale="log")
    panels[0].yaxis.set_major_formatter("{x:g}")
    panels[1].set(xlabel=across, ylabel="Accuracy, %", ylim=(0, 103))
    _legend(figure, panels[0])


def _legend(figure: Figure, axes: Any) -> Any:
    entries = axes.get_legend_handles_labels()
    return figure.legend(*entries, loc="outside lower center", ncols=6, frameon=False)


def _save(figure: Figure, path: Path) -> None:
    """With a palette, the file is a third of the size."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    picture.quantize(256, Image.Quantize.MEDIANCUT).save(path, optimize=True)
