"""The size and panels of the reproduction's figures."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure


def new_figure() -> Figure:
    return Figure(figsize=(6, 4.2), layout="constrained")


def two_panels(figure: Figure) -> tuple[Axes, Axes]:
    figure.set_size_inches(10.5, 4.2)
    return figure.add_subplot(1, 2, 1), figure.add_subplot(1, 2, 2)
