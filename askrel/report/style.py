"""The style that the plots share."""

from typing import Any

from matplotlib.figure import Figure

from askrel.results import printable

INK, BLUE, RED, GREY, AMBER = "#1d2733", "#2166ac", "#c0392b", "#8a939c", "#d98c00"
SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e9ec",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "svg.hashsalt": "askrel",
    "text.usetex": False,
}


def panels(count: int = 1, height: float = 3.2) -> tuple[Figure, list[Any]]:
    """In rows of up to three. No pyplot, so the host program's windows are left alone."""
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure = Figure(figsize=(7.2, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def label(text: str, most: int = 32) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    short = text if len(text) <= most else text[: most - 1] + "…"
    return printable(short).replace("$", r"\$")


def legend(figure: Figure, axes: Any) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
