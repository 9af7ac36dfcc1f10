"""A report's figures: their specification, and their rendering as captioned PNG images."""

import base64
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureManagerBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from lifetest.errors import quiet_libraries
from lifetest.report.plots import style
from lifetest.samplers.diagnostics import diagnose
from lifetest.support.progress import Bar
from lifetest.support.raster import Rasteriser, png_of

# What a plot or a table can run into on data that are too few or too coarse for it.
CANNOT_BE_MADE = (ValueError, ArithmeticError, IndexError)
# None of a user's figures has this number in pyplot.
_FIGURE_NUMBER = -1
_SIZE = (5.6, 3.7)
# Fixed margins cost half of what a layout that measures the labels does.
_MARGINS = {"left": 0.14, "right": 0.96, "bottom": 0.14, "top": 0.95}
# For a rank plot, draws are thinned by this multiple of their autocorrelation time, as a margin,
_THINNING_MARGIN = 1.5
# but each chain keeps at least this many.
_FEWEST_THINNED_DRAWS = 8


class RenderedFigure(NamedTuple):
    """A PNG in base 64 with what to look for and what it shows, or else why it is left out."""

    caption: str
    look_for: str = ""
    shows: str = ""
    image: str = ""
    reason: str = ""


class FigureSpec(NamedTuple):
    """A picture that is yet to be drawn. ``shows`` may be a function, called as it is drawn."""

    caption: str
    draw: Callable[..., Axes | Figure]
    look_for: str
    shows: str | Callable[[], str]

    def drawn(self) -> tuple[Figure, str]:
        """Return the figure, and the sentence on what it shows."""
        ax = Figure(figsize=_SIZE).subplots(gridspec_kw=_MARGINS)
        # Left to itself, matplotlib would measure every tick's label to place these.
        ax.xaxis.set_label_coords(0.5, -0.1)
        ax.set_title("", y=1)
        drawn = self.draw(ax=ax)
        shows = self.shows if isinstance(self.shows, str) else self.shows()
        for axis in (ax.xaxis, ax.yaxis):
            style.plain_powers(axis)
        return drawn if isinstance(drawn, Figure) else cast(Figure, ax.figure), shows


def render_all(specs: Sequence[FigureSpec]) -> list[RenderedFigure]:
    """Draw and encode figures, or record why one cannot be drawn."""
    rendered: dict[int, RenderedFigure] = {}
    queued = []
    with (
        Rasteriser(is_helped=len(specs) > 1) as rasteriser,
        Bar("drawing", 2 * len(specs), unit="step") as bar,
    ):
        for position, spec in enumerate(specs):
            try:
                figure, shows = spec.drawn()
                queued.append((position, figure, shows, rasteriser.submit(figure)))
            except CANNOT_BE_MADE as error:
                rendered[position] = RenderedFigure(spec.caption, reason=str(error))
            bar.update()
        # The helper works from the front of the queue. This process takes the figures that it
        # could not be given, and then works from the back.
        queued.sort(key=lambda entry: entry[-1] is None)
        for position, figure, shows, future in reversed(queued):
            spec = specs[position]
            png = None if future is None or future.cancel() else future.result()
            try:
                image = base64.b64encode(png or png_of(figure)).decode()
                rendered[position] = RenderedFigure(spec.caption, spec.look_for, shows, image)
            except CANNOT_BE_MADE as error:
                rendered[position] = RenderedFigure(spec.caption, reason=str(error))
            bar.update()
    return [rendered[position] for position in range(len(specs))]


def independent_draws(draws: xr.Dataset) -> xr.Dataset:
    """Thin draws to about their effective number, since a rank plot's test assumes independence."""
    diagnostics = diagnose({str(name): variable.values for name, variable in draws.items()})
    least_ess = max(diagnostics[["ess_bulk", "ess_tail"]].min(axis=None), 1)
    step = np.ceil(_THINNING_MARGIN * draws.sizes["chain"] * draws.sizes["draw"] / least_ess)
    longest_step = draws.sizes["draw"] // _FEWEST_THINNED_DRAWS
    return draws.isel(draw=slice(None, None, int(min(step, longest_step))))


def by_parameter(plot: str, draws: xr.Dataset, ax: Axes) -> Figure:
    """Draw an ArviZ plot with a row for each parameter, in a new figure; ``ax`` is not used."""
    tree = as_tree({str(name): variable.values for name, variable in draws.items()})
    figure = arviz_figure(plot, tree, 0.4 + 1.3 * len(draws), {"hspace": 0.5}, col_wrap=1)
    for panel in figure.axes:
        panel.label_outer()
    return figure


def as_tree(draws: Mapping[str, np.ndarray], **stats: np.ndarray) -> xr.DataTree:
    """Return arrays of shape (chains, draws) as a posterior, with any sampler's statistics."""
    from arviz_base import from_dict

    groups = {"posterior": {style.literal(name): values for name, values in draws.items()}}
    return from_dict(groups | ({"sample_stats": stats} if stats else {}))


def arviz_figure(
    plot: str,
    data: object,
    height: float,
    margins: Mapping[str, float],
    width_ratios: list[int] | None = None,
    **options: object,
) -> Figure:
    """Draw the named ArviZ plot in a new figure of the report's width, with fixed margins."""
    import arviz_plots
    import matplotlib.pyplot as plt

    # ArviZ asks pyplot for a figure. Given this one, pyplot loads no backend and opens no window.
    figure = Figure(figsize=(_SIZE[0], height))
    figure.set_layout_engine("none")
    FigureManagerBase(FigureCanvasAgg(figure), _FIGURE_NUMBER)
    figure_options = {
        "num": figure,
        "clear": True,
        "figsize": figure.get_size_inches(),
        "gridspec_kw": _MARGINS | {"bottom": 0.5 / height, "top": 1 - 0.3 / height, **margins},
    }
    if width_ratios:
        figure_options["width_ratios"] = width_ratios
    try:
        with quiet_libraries():  # ArviZ's notices about xarray and stuck chains.
            draw = getattr(arviz_plots, plot)
            draw(data, backend="matplotlib", figure_kwargs=figure_options, **options)
    finally:
        plt.close(figure)
    # This detaches pyplot's manager, which a copy of the figure would otherwise look for.
    FigureCanvasAgg(figure)
    return figure
