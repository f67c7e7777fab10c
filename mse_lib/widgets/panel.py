"""A figure that is redrawn whenever one of its controls changes."""

import base64
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import ipywidgets
from IPython.display import display
from matplotlib.figure import Figure

from mse_lib.errors import InputError, unknown
from mse_lib.widgets.controls import typeable
from mse_lib.widgets.frame import Frame
from mse_lib.widgets.notes import Note, markup, render
from mse_lib.widgets.stage import Stage

Drawing: TypeAlias = Figure | Stage | tuple[Figure | Stage, *tuple[Note, ...]]
_VIEW = "application/vnd.jupyter.widget-view+json"


class LivePanel(ipywidgets.VBox):
    """Show `draw(**values)`, and draw it again whenever one of the named `controls` changes.

    `draw` returns a Figure, or a tuple of a Figure and notes to go under it: text or DataFrames. The first figure
    fixes the layout, and the least that each axis shows; give limits in `draw` to hold an axis entirely still. If
    a later draw fails, the panel says why and dims the last picture. `buttons` stand beside Reset. A `Stage` in
    place of the Figure is several times quicker.

    It redraws while a slider is dragged. The browser holds back further moves until the kernel has finished with
    one, and then sends only the latest, so a slow `draw` skips positions and never falls behind.

    Where no kernel is running, as in a report, the panel appears as a picture of the state it was displayed in.
    """

    basket: Any = None

    def __init__(
        self,
        draw: Callable[..., Drawing],
        controls: Mapping[str, ipywidgets.Widget],
        *,
        buttons: Sequence[ipywidgets.Widget] = (),
    ) -> None:
        super().__init__()
        for name, widget in controls.items():
            if not (isinstance(widget, ipywidgets.Widget) and widget.has_trait("value")):
                raise InputError(f"Control {name!r} is {widget!r}; make it with `slider` or `choice`.")
        self.controls, self.error = dict(controls), ""
        self._draw, self._defaults, self._paused = draw, self.values, False
        self._frame: Frame | None = None
        self.image = ipywidgets.Image(format="png")
        self.note = ipywidgets.HTML()
        self.reset_button = ipywidgets.Button(description="Reset", layout={"width": "70px"})
        # A mistake in the default state is the author's, and should stop the notebook.
        self._show(draw(**self.values))

        self.reset_button.on_click(lambda _: self.reset())
        for widget in self.controls.values():
            if isinstance(widget.value, str) and widget.has_trait("placeholder"):  # Half a word is not a setting.
                widget.continuous_update = False
            widget.observe(self._changed, "value")
        row = [*map(typeable, self.controls.values()), ipywidgets.HBox([*buttons, self.reset_button])]
        style = ipywidgets.HTML(render("style.html", panel=self.model_id), layout={"display": "none"})
        self.children = [ipywidgets.Box(row).add_class("mse-controls"), self.image, self.note, style]
        self.add_class("mse-panel")

    @property
    def values(self) -> dict[str, Any]:
        """The controls' values by name."""
        return {name: widget.value for name, widget in self.controls.items()}

    def set(self, **values: Any) -> None:
        """Move several controls, and redraw once."""
        for name in values.keys() - self.controls.keys():
            raise unknown("control", name, self.controls)
        self._paused = True
        try:
            for name, value in values.items():
                self.controls[name].value = value
        finally:
            self._paused = False
            self.redraw()

    def reset(self) -> None:
        """Put every control back where it started."""
        self.set(**self._defaults)

    def redraw(self) -> None:
        """Draw the current values. Afterwards `error` is empty, or says why that failed."""
        # The classes go on the panel: any change to the image widget makes a browser load its picture again.
        self.add_class("mse-busy")
        try:
            self._show(self._draw(**self.values))
        except Exception as error:  # Jupyter would bury the traceback of a callback in its log.
            self.error = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            self.note.value = markup([f"This setting cannot be shown. {self.error}"])
            self.add_class("mse-stale")
        finally:
            self.remove_class("mse-busy")

    def _changed(self, _: Any) -> None:
        if not self._paused:
            self.redraw()

    def _show(self, drawing: Drawing) -> None:
        figure, *notes = drawing if isinstance(drawing, tuple) else (drawing,)
        picture = figure.png() if isinstance(figure, Stage) else self._framed(figure)
        self.image.value, self.note.value, self.error = picture, markup(notes), ""
        self.notes = notes
        self.remove_class("mse-stale")

    def _framed(self, figure: Figure) -> bytes:
        if not isinstance(figure, Figure):
            raise InputError(f"A panel's `draw` must return a matplotlib Figure, not {type(figure).__name__}.")
        if figure.canvas.manager is not None:
            # Its author used pyplot, which keeps every figure and would show this one a second time.
            from matplotlib import pyplot

            pyplot.close(figure)
        if self._frame is None or not self._frame.fits(figure):
            self._frame = Frame(figure)
        return self._frame.png(figure)

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        settings = "; ".join(f"{w.description or name}: {reading(w)}" for name, w in self.controls.items())
        caption = "This is a picture. Run the notebook in JupyterLab (Run ▸ Run All Cells) to move its controls."
        caption += settings and f" It is shown at: {settings}."
        picture = base64.b64encode(self.image.value).decode()
        page = render("still.html", panel=self.model_id, picture=picture, notes=self.note.value, caption=caption)
        return super()._repr_mimebundle_(**options) | {"image/png": picture, "text/html": page, "text/plain": caption}

    def _ipython_display_(self) -> None:
        # In one output, a widget whose kernel has gone would show an error in place of the picture. So there are
        # two, and their styles show the one that works.
        still = self._repr_mimebundle_()
        display({_VIEW: still.pop(_VIEW), "text/plain": ""}, raw=True)
        display(still, raw=True)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self.controls)})"


def reading(widget: ipywidgets.Widget) -> str:
    """A control's value as its user reads it."""
    if widget.has_trait("label"):
        return str(widget.label)
    return f"{widget.value:,g}" if isinstance(widget.value, float) else str(widget.value)
