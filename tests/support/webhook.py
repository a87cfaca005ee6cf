"""A webhook and monitor on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from support.servers import LOOPBACK

SECRET = "k3y-0f-the-hook"


class Webhook(ThreadingHTTPServer):
    """It keeps what it answers with 200. While `answering` is not set, requests hang."""

    def __init__(self):
        super().__init__((LOOPBACK, 0), _Handler)
        self.url = f"json://{LOOPBACK}:{self.server_port}/{SECRET}"
        self.ping_url = f"http://{LOOPBACK}:{self.server_port}/{SECRET}"
        self.status, self.messages, self.pings, self.requests = 200, [], 0, 0
        self.refuses = lambda message: False
        self.answering = threading.Event()
        self.answering.set()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.answering.set()
        self.shutdown()
        self.server_close()

    @property
    def kinds(self):
        return [message["type"] for message in self.messages]


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.pings += 1
        self._answer(self.server.status)

    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = 403 if self.server.refuses(message) else self.server.status
        self.server.requests += 1
        self.server.answering.wait()
        if status == 200:
            self.server.messages.append(message)
        self._answer(status)

    def _answer(self, status):
        """The body repeats the secret, as an error page may."""
        self.send_response(status)
        self.end_headers()
        self.wfile.write(self.path.encode())

    def log_message(self, *_):
        pass
