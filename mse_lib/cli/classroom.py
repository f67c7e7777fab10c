"""The server behind `mse teach`: Voilà, with only the routes and kernel messages that moving a slider needs."""

import asyncio
import ipaddress
import json
import logging
import os
import signal
import socket
import tempfile
import threading
import webbrowser
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import typer
from jinja2 import Environment, FunctionLoader
from jupyter_server.base.handlers import JupyterHandler
from jupyter_server.services.kernels.kernelmanager import AsyncMappingKernelManager
from jupyter_server.services.kernels.websocket import KernelWebsocketHandler
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import HTTPError
from traitlets.config import Config
from voila.app import Voila
from voila.handler import VoilaHandler
from voila.static_file_handler import MultiStaticFileHandler

from mse_lib.cli.compiling import compile_ahead
from mse_lib.cli.lessons import PAGES, write_pages
from mse_lib.errors import InputError
from mse_lib.widgets.notes import TEMPLATES, render

# A page that was closed without saying so frees its place after this long.
_ABANDONED_S = 120
_KEPT_ROUTES = ("/voila/static/", "/voila/api/themes/", "/voila/labextensions/")
_KERNEL = r"(?P<kernel_id>\w+-\w+-\w+-\w+-\w+)"
_SETTABLE = ("value", "index", "selected_index")
# Pages load nothing from elsewhere, so they work offline.
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'self'"


def permitted(text: str | bytes) -> str | None:
    """A visitor's message as the kernel may have it: one that reads widgets, moves a control or presses a button."""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        message = json.loads(text)
        kind, content = message["header"]["msg_type"], message["content"]
        if kind == "comm_msg" and "state" in content["data"]:
            # Not a slider's ends, for one: they bound the work that a visitor can ask for.
            state = content["data"]["state"]
            content["data"] = {"method": "update", "state": {key: state[key] for key in _SETTABLE if key in state}}
        reads = kind == "comm_open" and content["target_name"] == "jupyter.widget.control"
        if reads or kind in ("comm_msg", "comm_close", "comm_info_request", "kernel_info_request"):
            return json.dumps(message)
    return None


class _Channels(KernelWebsocketHandler):
    # Not Voilà's own handler, which misreads the pictures in this protocol, and then never returns.

    def select_subprotocol(self, subprotocols: list[str]) -> None:
        """Plain JSON, so that there is one form of message to check. A browser falls back on it at once."""

    def on_message(self, ws_message: str | bytes) -> None:
        if message := permitted(ws_message):
            super().on_message(message)

    def write_message(self, message: Any, binary: bool = False) -> Any:
        if binary or json.loads(message)["header"]["msg_type"] != "execute_input":
            return super().write_message(message, binary)


class _Kernels(AsyncMappingKernelManager):
    async def cull_kernel_if_idle(self, kernel_id: str) -> None:
        model = self.kernel_model(kernel_id)
        quiet = (datetime.now(UTC) - datetime.fromisoformat(model["last_activity"])).total_seconds()
        if quiet > _ABANDONED_S and not model["connections"] and model["execution_state"] != "busy":
            await self.shutdown_kernel(kernel_id)
        else:
            await super().cull_kernel_if_idle(kernel_id)


class _Notice(JupyterHandler):
    """The front page, which also says what went wrong. Every address without a route of its own ends here."""

    def get(self) -> None:
        if self.request.path != "/":
            raise HTTPError(404)
        self.finish(render("front.html", pages=PAGES, status=200))

    def write_error(self, status_code: int, **_: Any) -> None:
        self.finish(render("front.html", pages=PAGES, status=status_code, limit=self.settings["voila"].visitors))


class _Place(_Notice):
    """A page asks whether its kernel lives, and gives it up on leaving."""

    def check_xsrf_cookie(self) -> None:
        """There are no cookies. Only its own page knows a kernel's id."""

    async def post(self, kernel_id: str) -> None:
        if kernel_id in self.kernel_manager:
            await self.kernel_manager.shutdown_kernel(kernel_id, now=True)

    def get(self, kernel_id: str) -> None:  # type: ignore[override]
        self.finish(self.kernel_manager.kernel_model(kernel_id))


class _Lesson(VoilaHandler, _Notice):
    async def get(self, name: str) -> None:  # type: ignore[override]
        server, parts = self.settings["voila"], self.get_generator(f"{name}.ipynb")
        # One at a time, or a class that arrives together would all be counted before any had a kernel.
        async with server.door:
            if len(self.kernel_manager) >= server.visitors:
                self.set_status(503)
                return self.write_error(503)
            self.write(await anext(parts))
        async for part in parts:
            self.write(part)
            self.flush()


class _Classroom(Voila):
    sockets: list[socket.socket]
    visitors: int
    door: asyncio.Lock
    template_paths: Any

    def load_config_file(self, *_: Any, **__: Any) -> None:
        """No voila.json in the lecturer's folder may loosen the settings."""

    def init_handlers(self) -> list[tuple]:
        # This Python, whatever other kernel is installed under its name.
        self.kernel_spec_manager.kernel_dirs = []
        self.template_paths = [str(TEMPLATES), *self.template_paths]
        lesson = {"template_paths": self.template_paths, "config": self.config}
        return [
            *(route for route in super().init_handlers() if route[0].startswith(_KEPT_ROUTES)),
            (r"/voila/templates/lab/static/([\w-]+\.css)", MultiStaticFileHandler, {"paths": self.static_paths}),
            (f"/(?:api/kernels|voila/api/shutdown)/{_KERNEL}", _Place),
            (f"/api/kernels/{_KERNEL}/channels", _Channels),
            (
                f"/({'|'.join(p.name for p in PAGES)})",
                _Lesson,
                lesson | {"voila_configuration": self.voila_configuration},
            ),
            (".*", _Notice),
        ]

    def listen(self) -> None:
        self.ioloop, self.door = IOLoop.current(), asyncio.Lock()
        HTTPServer(self.app, max_body_size=2**16).add_sockets(self.sockets)
        try:
            with suppress(KeyboardInterrupt):
                self.ioloop.start()
        finally:
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # A second Ctrl-C would leave kernels running.
            self.ioloop.run_sync(lambda: self.kernel_manager.shutdown_all(now=True))


def serve(host: str, port: int, visitors: int, idle_minutes: float, browser: bool) -> None:
    """Serve the pages from a temporary folder until interrupted."""
    try:
        sockets = bind_sockets(port, host)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot listen on {host}, port {port}: {cause}. Try another --host or --port.") from error
    addresses = [ipaddress.ip_address(one.getsockname()[0]) for one in sockets]
    private = all(address.is_loopback for address in addresses)
    name = socket.gethostname() if addresses[0].is_unspecified else f"[{host}]" if ":" in host else host
    url = f"http://{name}:{sockets[0].getsockname()[1]}/"
    compile_ahead()
    _allow_open_files(256 + 20 * visitors)
    logging.getLogger("tornado.general").setLevel(logging.ERROR)
    # A class shares the cores among its kernels.
    os.environ.update(dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))
    with tempfile.TemporaryDirectory(prefix="mse-teach-") as folder:
        write_pages(Path(folder))
        os.environ["IPYTHONDIR"] = str(Path(folder, "ipython"))
        server = _Classroom(config=_configuration(folder, private, 60 * idle_minutes))
        server.sockets, server.visitors = sockets, visitors
        server.initialize([])
        who = "Only this computer can open them; see --host." if private else "Anyone who can reach it can open them."
        typer.echo(f"The lessons are at {url}\n{who} At most {visitors} at once. Ctrl-C stops the server.")
        if browser:
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
        server.start()


def _allow_open_files(count: int) -> None:
    """Each kernel takes about 13 of the server's, and macOS starts by allowing 256."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))


def _configuration(folder: str, private: bool, idle_s: float) -> Config:
    web: dict[str, Any] = {"allow_remote_access": not private, "headers": {"Content-Security-Policy": _POLICY}}
    # Jupyter's own error pages need routes that are not served.
    web["jinja2_env"] = Environment(loader=FunctionLoader(lambda _: "Error {{ status_code }}"), autoescape=True)
    return Config(
        Voila={
            "root_dir": folder, "connection_dir_root": folder, "log_level": logging.ERROR,
            "tornado_settings": web | {"websocket_max_message_size": 2**16, "log_function": lambda _: None},
        },
        VoilaConfiguration={
            "allow_template_override": "NO", "allow_theme_override": "NO", "multi_kernel_manager_class": _Kernels,
            "extension_allowlist": ["@jupyter-widgets/jupyterlab-manager", "@voila-dashboards/widgets-manager8"],
        },
        MappingKernelManager={
            "cull_idle_timeout": max(1, round(idle_s)), "cull_interval": max(1, round(min(idle_s / 4, 15))),
            "cull_connected": True, "transport_encryption": "auto",
        },
    )  # fmt: skip
