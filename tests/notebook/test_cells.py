"""What running cells, and running them again, shows and leaves behind in a real kernel."""

import pytest
from jupyter_client.manager import start_new_kernel

WIDGET = "application/vnd.jupyter.widget-view+json"


class Notebook:
    def __init__(self, client):
        self._client, self.open_widgets = client, set()

    def run(self, cell, code):
        """The cell's outputs."""
        request = self._client.session.msg(
            "execute_request", {"code": code, "silent": False}, metadata={"cellId": cell}
        )
        self._client.shell_channel.send(request)
        outputs = []
        while True:
            message = self._client.get_iopub_msg(timeout=120)
            kind, content = message["msg_type"], message["content"]
            assert kind != "error", content["traceback"]
            if kind == "comm_open":
                self.open_widgets.add(content["comm_id"])
            elif kind == "comm_close":
                self.open_widgets.remove(content["comm_id"])
            elif kind in ("display_data", "execute_result"):
                outputs.append(content["data"])
            is_ours = message["parent_header"].get("msg_id") == request["msg_id"]
            if is_ours and content.get("execution_state") == "idle":
                return outputs

    def shown(self, cell, code):
        return self.run(cell, code)[0][WIDGET]["model_id"]


@pytest.fixture(scope="module")
def notebook():
    manager, client = start_new_kernel()
    opened = Notebook(client)
    opened.run("start", "from compartor_nb import Model")
    opened.run("model", "cells = Model.parse('bulk Z \\n 0 -> Z @ k \\n k = 1 \\n until 10')")
    yield opened
    client.stop_channels()
    manager.shutdown_kernel(now=True)


@pytest.mark.parametrize("code", ["cells.explore()", "explorer = cells.explore(); explorer"])
def test_running_a_cell_again_leaves_no_widget_behind(notebook, code):
    before = len(notebook.open_widgets)
    first = notebook.shown(code, code)
    count = len(notebook.open_widgets)
    assert notebook.shown(code, code + "  # edited") in notebook.open_widgets
    assert first not in notebook.open_widgets
    assert len(notebook.open_widgets) == count > before


def test_an_explorer_stays_while_it_is_held_or_shown(notebook):
    first = notebook.shown("make", "kept = {'all': [cells.explore()]}; kept['all'][0]")
    notebook.run("make", "pass")
    assert first in notebook.open_widgets
    notebook.run("show", "kept.pop('all')[0]")
    assert first in notebook.open_widgets
    notebook.run("show", "pass")
    assert first not in notebook.open_widgets


def test_a_freed_explorer_works_and_comes_back(notebook):
    notebook.run("hide", "hidden = (lambda e: lambda: e)(cells.explore())")
    widgets = set(notebook.open_widgets)
    notebook.run("hide", "pass")
    assert notebook.open_widgets < widgets
    move = (
        "hidden().sliders['k'].value = 3; hidden().wait(); hidden().solution.mean('Z')[-1].item()"
    )
    assert float(notebook.run("use", move)[0]["text/plain"]) == pytest.approx(30)
    notebook.run("box", "import ipywidgets; ipywidgets.VBox([hidden()])")
    assert notebook.open_widgets > widgets


def test_a_closed_explorer_displays_as_a_picture(notebook):
    (output,) = notebook.run("closed", "closed = cells.explore(); closed.close(); closed")
    assert set(output) == {"image/png", "text/plain"}


@pytest.mark.parametrize(
    "code",
    [
        "cells.solve().plot()",
        "cells.solve().plot().show()",
        "import matplotlib.pyplot as plt; cells.solve().plot(ax=plt.subplots()[1])",
        "figure = cells.solve().plot(ax=plt.subplots()[1])",
        "cells.solve().plot(log=True)",
    ],
)
def test_a_plot_shows_once(notebook, code):
    notebook.run("import", "import matplotlib.pyplot as plt")
    assert ["image/png" in each for each in notebook.run("plot", code)] == [True]
