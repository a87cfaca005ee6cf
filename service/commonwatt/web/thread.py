"""Serve the page from a thread of its own. If that fails, control goes on."""

import socket
import threading
from contextlib import ExitStack
from typing import Any

from commonwatt.control.alarms import Alarms
from commonwatt.web.access import Access
from commonwatt.web.station import Station
from commonwatt.words.details import detail

MAX_CONNECTIONS = 200
RETRY_SECONDS = 10


class WebThread:
    def __init__(self, station: Station, alarms: Alarms) -> None:
        self._station = station
        self._alarms = alarms
        self._access = Access(station.site.web)
        self._stopped = threading.Event()
        self._server: Any = None

    def start(self, stack: ExitStack) -> None:
        threading.Thread(target=self._keep_serving, name="web", daemon=True).start()
        stack.callback(self._stop)

    def _stop(self) -> None:
        self._stopped.set()
        if self._server:
            self._server.should_exit = True

    def _keep_serving(self) -> None:
        web = self._station.site.web
        while not self._stopped.is_set():
            try:
                family = socket.AF_INET6 if ":" in web.host else socket.AF_INET
                with socket.create_server((web.host, web.port), family=family) as listener:
                    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._alarms.clear_("web_unavailable")
                    self._serve(listener)
            except Exception as error:
                message = detail("web_unavailable", address=f"{web.host}:{web.port}", error=error)
                self._alarms.raise_("web_unavailable", message, self._station.clock.now())
            self._stopped.wait(RETRY_SECONDS)

    def _serve(self, listener: socket.socket) -> None:
        """The imports are here so that they do not delay the first setpoint."""
        import uvicorn

        from commonwatt.web.app import make_app

        config = uvicorn.Config(
            make_app(self._station, self._access),
            log_config=None,
            log_level="error",
            access_log=False,
            lifespan="off",
            proxy_headers=False,
            server_header=False,
            limit_concurrency=MAX_CONNECTIONS,
        )
        self._server = uvicorn.Server(config)
        if not self._stopped.is_set():
            self._server.run([listener])
