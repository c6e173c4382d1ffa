"""The Export button: code and links to files, which follow the screen while it is down."""

import threading
from base64 import b64encode
from collections.abc import Callable, Mapping

import ipywidgets as widgets

from compartor_nb.display.markup import html_text
from compartor_nb.notebook.explorer.background import Background
from compartor_nb.notebook.explorer.screen_files import ScreenFiles

_MEDIA = {"csv": "text/csv", "svg": "image/svg+xml", "pdf": "application/pdf"}
#: Figures take a second or two, so they wait for longer than a pause in a drag.
_DELAY_SECONDS = 0.3
_HINT = '<p class="note">For a page with sliders: <code>explorer.export("page.html")</code></p>'


class Downloads:
    """``take`` gives the code and the files, or None while there are no curves."""

    def __init__(
        self, lock: threading.RLock, take: Callable[[], tuple[str, ScreenFiles] | None]
    ) -> None:
        self._lock, self._take, self._background = lock, take, Background(lock, _DELAY_SECONDS)
        self.button = widgets.ToggleButton(
            description="Export", tooltip="Get the settings as code, and the curves as files"
        )
        self.button.observe(lambda _: self.refresh(), "value")
        self._links, self._code = (widgets.HTML().add_class("compartor-output") for _ in "lc")
        self.widgets = [self._links, self._code]

    def withdraw(self) -> None:
        """The screen has changed, and no link may give what it showed before."""
        if self.button.value:
            self._background.cancel()
            self._links.value = _links({}, "once the sliders rest")

    def refresh(self) -> None:
        with self._lock:
            self._background.cancel()
            if not (taken := self._take() if self.button.value else None):
                self._links.value = self._code.value = ""
                return
            code, files = taken
            self._code.value = f"<pre>{html_text(code)}</pre>{_HINT}"
            tables = files.tables()

            def show(figures: Mapping[str, bytes], note: str = "") -> None:
                self._links.value = _links({**tables, **figures}, note)

            show({}, "drawing ...")
            self._background.start(
                lambda _: files.figures(), show, lambda error: show({}, f"No figure. {error}")
            )

    def close(self) -> None:
        self._background.close()


def _links(files: Mapping[str, bytes], note: str) -> str:
    links = "".join(
        f'<a download="{name}" href="data:{_MEDIA[name[-3:]]};base64,'
        f'{b64encode(data).decode()}">{name}</a> '
        for name, data in files.items()
    )
    return f"<p>Download: {links}{html_text(note)}</p>"
