"""The picture that a saved notebook shows in the explorer's place. It follows the screen."""

import base64
import threading
import uuid
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from IPython.display import display, update_display

from compartor_nb.notebook.explorer.background import Background

if TYPE_CHECKING:
    from compartor_nb.notebook.explorer.scene import Scene

#: Drawing takes a good part of a second, so it waits for longer than a pause in a drag.
_DELAY_SECONDS = 1.0


class Still:
    """An output of its own, which the live widget's style sheet hides.

    JupyterLab without the kernel does not fall back on a picture in the widget's own output.
    """

    def __init__(self, lock: threading.RLock, scene: Callable[[], "Scene"]) -> None:
        self._lock, self._scene = lock, scene
        self._background = Background(lock, _DELAY_SECONDS)
        self.css_class = f"compartor-still-{uuid.uuid4().hex}"
        #: For the widget. Once its kernel is gone, the picture shows in its place.
        self.widget_class = self.css_class.replace("still", "live")
        live = f".{self.widget_class}:not(.jupyter-widgets-disconnected)"
        self.css = f":root:has({live}) .{self.css_class} {{ display: none; }}"
        self._is_displayed = self._is_outdated = False

    def picture(self) -> str:
        """A PNG file in Base64."""
        from compartor_nb.display.windows import png_aside

        with self._lock:
            scene = self._scene()
        return base64.b64encode(png_aside(scene.for_file(), dpi=80)).decode()

    def display(self) -> None:
        # Under the lock, or a change made meanwhile would have no output to update.
        with self._lock:
            display(self._bundle(self.picture()), raw=True, display_id=self.css_class)
            self._is_displayed = True

    def refresh(self) -> None:
        """A drawing under way goes on, or a check that reports often would let none finish."""
        self._is_outdated = True
        if self._is_displayed and not self._background.is_busy:
            self._background.start(lambda _: self._redrawn(), self._update, lambda _: None)

    def cancel(self) -> None:
        self._background.cancel()

    def close(self) -> None:
        self._is_displayed = False
        self._background.close()

    def _redrawn(self) -> str:
        self._is_outdated = False
        return self.picture()

    def _update(self, picture: str) -> None:
        update_display(self._bundle(picture), raw=True, display_id=self.css_class)
        if self._is_outdated:
            self.refresh()

    def _bundle(self, picture: str) -> dict[str, Any]:
        html = (
            f'<div class="{self.css_class}"><img alt="The explorer\'s panels" '
            f'src="data:image/png;base64,{picture}">'
            "<p><em>Run this cell to get the sliders.</em></p></div>"
        )
        return {"text/html": html, "image/png": picture, "text/plain": ""}
