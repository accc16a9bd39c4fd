"""Showing a figure in a notebook. IPython is used only if it is already running."""

import sys
from typing import Any

from matplotlib.figure import Figure


def shell() -> Any:
    """The running IPython shell if it can show images, and else None."""
    found = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return found if found and "image/png" in found.display_formatter.active_types else None


def show(figure: Figure) -> None:
    sys.modules["IPython.display"].display(figure)


def show_after_cell(figure: Figure) -> None:
    """In a notebook, show `figure` when the cell ends, unless it was shown or saved by then.

    Left to itself a notebook shows only a cell's last value, and so nothing for a loop, an
    assignment, or the semicolon that users of pyplot put after every plot.
    """
    if shell() is None:
        return
    events = shell().events
    drawings: list[object] = []
    listener = figure.canvas.mpl_connect("draw_event", drawings.append)

    def after_cell() -> None:
        events.unregister("post_execute", after_cell)
        figure.canvas.mpl_disconnect(listener)
        if not drawings:
            show(figure)

    events.register("post_execute", after_cell)
