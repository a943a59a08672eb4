"""The boxes into which a run cut the design space."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, Normalize

from mosimopt.core.names import positions
from mosimopt.core.regions import Regions
from mosimopt.core.types import Array
from mosimopt.core.variable import Variable
from mosimopt.driver.optimizer import Optimizer
from mosimopt.plotting.style import axes, legend, plain, rectangles, whole_ticks
from mosimopt.results.result import Result, result_of

_MOST_OPTION_LABELS = 20


def plot_regions(
    optimizer_or_result: Optimizer | Result,
    *,
    variables: str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the retained boxes, the pruned ones shaded by iteration, and the solutions.

    Where there are more variables than are shown, boxes lie behind each other. Each spot then
    shows the box that lasted longest, so it is pruned only if all behind it are.

    Parameters
    ----------
    optimizer_or_result : Optimizer or Result
        A fitted optimizer whose result has ``regions``, or that result.
    variables : str or list of str, optional
        One or two variables to show. Unnamed ones are ``"x1"``, ``"x2"`` and so on. The default
        is the first two that are not fixed.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from mosimopt import SingleObservationMOPBnB
    >>> from mosimopt.plotting import plot_regions
    >>> from mosimopt.problems import FonsecaFleming
    >>> optimizer = SingleObservationMOPBnB(max_iter=5, random_state=0).fit(FonsecaFleming(3))
    >>> plot_regions(optimizer, variables=["x3", "x1"]).get_xlabel()
    'x3'
    """
    result = result_of(optimizer_or_result)
    regions, space = result.regions, result._schema.space
    if regions is None:
        raise ValueError(
            "This result has no regions. They come with the result_ of AdaptiveParetoSearch and "
            "of the branch-and-bound optimizers."
        )
    columns = _columns(space.variables, variables)
    shown = [space.variables[i] for i in columns]
    lower, upper = _edges(regions, columns)
    points = space.expand(result._answer.X)[:, columns]
    if len(columns) == 1:
        lower, upper, points = _beside(lower, 0.0), _beside(upper, 1.0), _beside(points, 0.5)

    ax = axes(ax)
    boxes, kept = rectangles(lower, upper), regions.pruned_at == 0
    _pruned(ax, boxes[~kept], regions.pruned_at[~kept])
    retained = PolyCollection(
        boxes[kept], facecolor="#F4C04E", edgecolor="#C08A10", linewidth=0.4, gid="retained"
    )
    retained.set_label(f"retained ({100 * regions.volume_share:.3g}% of the space)")
    ax.add_collection(retained)
    if len(points):
        size = np.clip(40 / np.sqrt(len(points)), 4, 8)
        ax.plot(*points.T, ".", ms=size, mew=0, color="black", label="solutions", gid="solutions")

    for set_scale, v in zip((ax.set_xscale, ax.set_yscale), shown, strict=False):
        if v.log and v.low < v.high:
            set_scale("log")
    ax.set_xlim(lower[:, 0].min(), upper[:, 0].max())
    ax.set_ylim(lower[:, 1].min(), upper[:, 1].max())
    _label(ax.xaxis, shown[0])
    if len(shown) == 2:
        _label(ax.yaxis, shown[1])
    else:
        ax.set_yticks([])
    ax.grid(False)
    legend(ax, markerscale=1.5)
    return ax


def _columns(available: Sequence[Variable], wanted: Any) -> list[int]:
    if wanted is None:
        return [i for i, v in enumerate(available) if v.low < v.high][:2] or [0]
    columns = positions(wanted, [v.name for v in available], "variables")
    if len(columns) > 2:
        raise ValueError(f"variables must name one or two variables, got {wanted!r}.")
    return columns


def _edges(regions: Regions, columns: list[int]) -> tuple[Array, Array]:
    """Return the boxes' sides as they are drawn. A discrete value fills the cell around it."""
    space = regions._space
    lower, upper = regions.lower[:, columns], regions.upper[:, columns]
    for place, i in enumerate(columns):
        v = space.variables[i]
        if v.log and v.low < v.high:
            j = space.free.tolist().index(i)
            lower[:, place], upper[:, place] = np.exp([regions._lower[:, j], regions._upper[:, j]])
        elif v.is_discrete or v.low == v.high:
            lower[:, place] -= (v.step or 1) / 2
            upper[:, place] += (v.step or 1) / 2
    return lower, upper


def _beside(column: Array, height: float) -> Array:
    return np.c_[column, np.full(len(column), height)]


def _pruned(ax: Axes, boxes: Array, iterations: Array) -> None:
    """Shade the boxes from light to dark, the last pruned on top."""
    if not len(boxes):
        return
    if np.ptp(iterations) == 0:  # a scale with one shade would say nothing
        style: dict[str, Any] = {"facecolor": "#C6DBEF", "edgecolor": "white", "linewidth": 0.4}
        ax.add_collection(PolyCollection(list(boxes), label="pruned", gid="pruned", **style))
        return
    order = np.argsort(iterations, kind="stable")
    last = iterations.max()
    shades = mpl.colormaps["Blues"](np.linspace(0.05, 0.8, min(last, 256)))
    pruned = PolyCollection(
        list(boxes[order]),
        array=iterations[order],
        cmap=ListedColormap(shades),
        norm=Normalize(0.5, last + 0.5),
        edgecolor="white",
        linewidth=0.4,
        gid="pruned",
    )
    ax.add_collection(pruned)
    bar = ax.figure.colorbar(pruned, ax=ax, label="pruned in iteration", aspect=30, pad=0.03)
    bar.ax.spines[:].set_visible(False)
    whole_ticks(bar.ax.yaxis)


def _label(axis: Axis, variable: Variable) -> None:
    """Name an axis, and mark it with the values that the user knows."""
    axis.set_label_text(plain(variable.name))
    if variable.log and variable.low < variable.high:
        return
    if variable.kind == "integer":
        whole_ticks(axis)
    elif variable.kind != "real" or variable.low == variable.high:
        codes = np.arange(variable.low, variable.high + 0.5)
        codes = codes[:: -(-len(codes) // _MOST_OPTION_LABELS)]
        crowded = len(codes) > 5
        names = [plain(value, 14, 1 if crowded else 3) for value in variable.values(codes)]
        slanted = crowded and axis is axis.axes.xaxis
        slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if slanted else {}
        axis.set_ticks(codes, names, fontsize="small", **slant)
