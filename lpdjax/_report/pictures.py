"""Drawing for the page. Each picture is a PNG, whose size does not grow with the table's."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from lpdjax._results.cv_path import CVPath

_WIDTH, _DPI = 5.4, 160


class Picture(NamedTuple):
    caption: str
    data: str  # base64
    is_wide: bool = False


def drawn(caption: str, draw: Callable[[Axes], Any], height: float = 3.7) -> Picture:
    figure = Figure((_WIDTH, height), _DPI, layout="constrained")
    return Picture(caption, encoded(figure, lambda: draw(figure.add_subplot())))


def drawn_wide(caption: str, draw: Callable[[Figure], Any], height: float) -> Picture:
    """Across the page. `draw` sets its own margins."""
    figure = Figure((2 * _WIDTH, height), _DPI)
    return Picture(caption, encoded(figure, lambda: draw(figure)), is_wide=True)


def encoded(figure: Figure, draw: Callable[[], Any]) -> str:
    canvas, stream = FigureCanvasAgg(figure), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the table has the name in full
        draw()
        for ax in figure.axes:
            ax.spines[["top", "right"]].set_visible(bool(ax.images))
        # `savefig` would draw the figure twice, once for the layout alone.
        canvas.print_png(stream, pil_kwargs={"compress_level": 3})
    return base64.b64encode(stream.getvalue()).decode()


def without_overfit_end(cv: CVPath) -> CVPath:
    """Enough of a result to draw. Scores far worse than no model's would flatten all the rest."""
    score, best = np.asarray(cv.score), int(cv.index_min)
    distance = np.abs(score - score[best])
    far = np.flatnonzero(distance[best:] > 2 * distance[0] + 10 * np.asarray(cv.se)[best])
    stop = best + far[0] + 1 if far.size else len(score)

    def cut(result: Any, *fields: str) -> Any:
        return result._replace(**{f: np.asarray(getattr(result, f))[:stop] for f in fields})

    path = cut(cv.path, "lambdas", "coef", "converged")
    return cut(cv, "lambdas", "score", "se", "converged")._replace(path=path)
