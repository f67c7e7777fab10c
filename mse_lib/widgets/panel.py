"""A figure that is redrawn whenever one of its controls changes."""

import base64
import html
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import ipywidgets
from matplotlib.figure import Figure

from mse_lib.errors import InputError, unknown
from mse_lib.widgets.frame import Frame
from mse_lib.widgets.notes import Note, markup

Drawing: TypeAlias = Figure | tuple[Figure, *tuple[Note, ...]]


class LivePanel(ipywidgets.VBox):
    """Show `draw(**values)`, and draw it again whenever one of the named `controls` changes.

    `draw` returns a Figure, or a tuple of a Figure and notes to go under it: text or DataFrames. The first figure
    fixes the layout, and the least that each axis shows; give limits in `draw` to hold an axis entirely still. If
    a later draw fails, the panel says why and dims the last picture. `buttons` stand beside Reset.

    Where no kernel is running, as in a report, the panel appears as a picture of the state it was displayed in.
    """

    def __init__(
        self,
        draw: Callable[..., Drawing],
        controls: Mapping[str, ipywidgets.Widget],
        *,
        buttons: Sequence[ipywidgets.Button] = (),
    ) -> None:
        super().__init__()
        for name, widget in controls.items():
            if not (isinstance(widget, ipywidgets.Widget) and widget.has_trait("value")):
                raise InputError(f"Control {name!r} is {widget!r}; make it with `slider` or `choice`.")
        self.controls, self.error = dict(controls), ""
        self._draw, self._defaults, self._paused = draw, self.values, False
        self._frame: Frame | None = None
        self.image = ipywidgets.Image(format="png", layout={"max_width": "100%", "align_self": "flex-start"})
        self.note = ipywidgets.HTML()
        self.reset_button = ipywidgets.Button(description="Reset", icon="undo", layout={"width": "90px"})
        # A mistake in the default state is the author's, and should stop the notebook.
        self._show(draw(**self.values))

        self.reset_button.on_click(lambda _: self.reset())
        for widget in self.controls.values():
            if widget.has_trait("continuous_update"):
                widget.continuous_update = False
            widget.observe(self._changed, "value")
        row = [*self.controls.values(), ipywidgets.HBox([*buttons, self.reset_button])]
        self.children = [ipywidgets.Box(row, layout={"flex_flow": "row wrap"}), self.image, self.note]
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
        if not isinstance(figure, Figure):
            raise InputError(f"A panel's `draw` must return a matplotlib Figure, not {type(figure).__name__}.")
        if figure.canvas.manager is not None:
            # Its author used pyplot, which keeps every figure and would show this one a second time.
            from matplotlib import pyplot

            pyplot.close(figure)
        if self._frame is None or not self._frame.fits(figure):
            self._frame = Frame(figure)
        self.image.value, self.note.value, self.error = self._frame.png(figure), markup(notes), ""
        self.remove_class("mse-stale")

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        settings = "; ".join(f"{w.description or name}: {_reading(w)}" for name, w in self.controls.items())
        caption = f"In JupyterLab this figure is interactive. {settings and f'It is shown at: {settings}.'}"
        picture = base64.b64encode(self.image.value).decode()
        image = f'<img src="data:image/png;base64,{picture}" alt="{html.escape(caption)}">'
        still = {"image/png": picture, "text/html": f"{image}{self.note.value}{markup([caption])}"}
        return super()._repr_mimebundle_(**options) | still | {"text/plain": caption}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self.controls)})"


def _reading(widget: ipywidgets.Widget) -> str:
    if widget.has_trait("label"):
        return str(widget.label)
    return f"{widget.value:,g}" if isinstance(widget.value, float) else str(widget.value)
