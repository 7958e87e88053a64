"""Make axes for the tests of plots, read back what was drawn on them, and check that it can be read."""

import itertools

from matplotlib.figure import Figure


def new_axes(**figure_options):
    """Return the axes of a new figure, which pyplot does not know of."""
    return Figure(**figure_options).add_subplot()


def drawn(plot, *arguments, **options):
    """Call a plot on new axes and return them. Check that it returns them too, labels them, and can be rendered."""
    ax = new_axes()
    assert plot(*arguments, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    return ax


def curves(ax):
    """Return the lines that show data, without the legend's empty lines and without reference lines."""
    return [line for line in ax.lines if len(line.get_xdata()) > 0 and line.get_transform() == ax.transData]


def y_values(ax):
    """Return the values of each curve."""
    return [line.get_ydata() for line in curves(ax)]


def entries(owner):
    """Return the texts in the legend of axes or of a figure. Check that none is repeated."""
    legend = owner.legends[0] if isinstance(owner, Figure) else owner.get_legend()
    return _distinct_texts(legend)


def panels(figure):
    """Return a figure's axes by their y labels, without the colour bars."""
    return {ax.get_ylabel(): ax for ax in figure.axes if not _is_colour_bar(ax)}


def assert_legible(figure):
    """Check that all legends are within the figure, cover nothing and repeat nothing, and that no ticks overprint."""
    figure.draw_without_rendering()
    legends = figure.legends + [ax.get_legend() for ax in figure.axes if ax.get_legend()]
    for legend in legends:
        _assert_covers_nothing(legend.get_window_extent(), figure)
        _distinct_texts(legend)
    for ax in figure.axes:
        _assert_ticks_are_apart(ax.xaxis)
        _assert_ticks_are_apart(ax.yaxis)


def _distinct_texts(legend):
    texts = [text.get_text() for text in legend.texts]
    assert len(set(texts)) == len(texts), f"the legend repeats an entry: {texts}"
    return texts


def _is_colour_bar(ax):
    return ax.get_label() == "<colorbar>"


def _assert_covers_nothing(box, figure):
    assert figure.bbox.padded(1).count_contains(box.corners()) == 4
    for ax in figure.axes:
        if _is_colour_bar(ax):
            assert not box.overlaps(ax.bbox)
        for line in curves(ax):
            pixels = ax.transData.transform(line.get_xydata())
            assert box.count_contains(pixels) == 0


def _assert_ticks_are_apart(axis):
    labels = _upright_tick_labels(axis)
    assert len(labels) != 1, "one number does not show a scale"
    assert len({label.get_text() for label in labels}) == len(labels)
    boxes = [label.get_window_extent().padded(1) for label in labels]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def _upright_tick_labels(axis):
    """Return the labels in view. Slanted ones are left out, since their boxes overlap where their letters do not."""
    low, high = sorted(axis.get_view_interval())
    labels = []
    for minor in (False, True):
        for place, label in zip(
            axis.get_ticklocs(minor=minor), axis.get_ticklabels(minor=minor), strict=False
        ):
            if low <= place <= high and label.get_text() and not label.get_rotation():
                labels.append(label)
    return labels
