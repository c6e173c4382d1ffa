"""A real JupyterLab on loopback, driven through Chromium."""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager

import nbformat

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
SETTINGS = {
    "notebook-extension/tracker": {"windowingMode": "none"},
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "docmanager-extension/plugin": {"autosave": False},
}
KERNEL = "window.jupyterapp.shell.currentWidget?.sessionContext?.session?.kernel"


def find_chromium():
    names = ("chromium", "chromium-browser", "google-chrome", "chrome")
    return os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, names)), None)


def private_environment(folder):
    """Jupyter then keeps all that is a user's in this folder."""
    private = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTERLAB_WORKSPACES_DIR", "IPYTHONDIR")
    environment = os.environ | {name: str(folder / f".{name.lower()}") for name in private}
    return environment | {"JUPYTERLAB_SETTINGS_DIR": str(folder / ".settings")}


@contextmanager
def jupyterlab(folder, *arguments, python=sys.executable):
    """Serves the folder, with no settings or kernels but this environment's."""
    for plugin, values in SETTINGS.items():
        path = folder / ".settings" / "@jupyterlab" / f"{plugin}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(values))
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token = secrets.token_hex(16)
    environment = private_environment(folder)
    options = [
        *("--no-browser", "--ip=127.0.0.1", f"--port={port}"),
        *(arguments or ["--allow-root"]),
        f"--IdentityProvider.token={token}",
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.extension_manager=readonly",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    with open(folder / ".server.log", "w") as log:
        command = [python, "-m", "jupyterlab", *options]
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    try:
        lab = Server(f"http://127.0.0.1:{port}", token, folder)
        lab.wait_until_up()
        yield lab
    finally:
        server.terminate()
        server.wait(30)


class Server:
    def __init__(self, url, token, folder):
        self.url, self.token, self.folder = url, token, folder

    def call(self, path, method="GET"):
        request = urllib.request.Request(f"{self.url}/api/{path}?token={self.token}", method=method)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
            return json.loads(reply.read() or "null")

    def wait_until_up(self):
        for _ in range(300):
            try:
                return self.call("status")
            except OSError:
                time.sleep(0.2)
        raise TimeoutError((self.folder / ".server.log").read_text())

    def write(self, name, cells):
        notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
        notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
        nbformat.write(notebook, self.folder / name)
        return name

    def stop_kernels(self):
        for session in self.call("sessions"):
            self.call(f"sessions/{session['id']}", "DELETE")


class Tab:
    """One notebook in one browser page. Without a name, it is the one that the workspace has."""

    def __init__(self, browser, server, name, size=(1366, 900)):
        self.page = browser.new_page(viewport={"width": size[0], "height": size[1]})
        self.page.set_default_timeout(60_000)
        self.errors = []
        place = f"/tree/{name}?reset&" if name else "?"
        self.page.goto(f"{server.url}/lab{place}token={server.token}")
        self.page.wait_for_function(f"() => window.jupyterapp && {KERNEL}?.status === 'idle'")
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", lambda m: m.type == "error" and self.errors.append(m.text))
        self.page.evaluate("window.jupyterapp.shell.collapseLeft()")

    def command(self, name, arguments=None):
        self.page.evaluate(
            "async ([name, args]) => { await window.jupyterapp.commands.execute(name, args); }",
            [name, arguments or {}],
        )

    def run_all(self):
        self.command("notebook:run-all-cells")

    def value(self, expression):
        """Evaluates Python in the notebook's kernel. The result must be fit for JSON."""
        reply = self.page.evaluate(
            f"""async (expression) => {{
                const request = {{code: '', silent: true, user_expressions: {{expression}}}};
                const reply = await {KERNEL}.requestExecute(request).done;
                return reply.content.user_expressions.expression;
            }}""",
            f"__import__('IPython').display.Pretty(__import__('json').dumps({expression}))",
        )
        assert reply["status"] == "ok", reply
        return json.loads(reply["data"]["text/plain"])
