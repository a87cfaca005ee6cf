"""A local HTTP server that plays the providers, with synthetic replies for today."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from commonwatt.timebase import DAY, HOUR, floor_to, iso
from support.servers import LOOPBACK


def hours_around_now():
    start = floor_to(time.time(), HOUR) - 3 * HOUR
    return range(start, start + 2 * DAY, HOUR)


def price_reply(prices=None):
    hours = hours_around_now()
    prices = prices or [10 * 1.1**n for n in range(len(hours))]
    return {"unix_seconds": list(hours), "price": prices, "unit": "EUR / MWh"}


def entsoe_reply(hours, prices):
    points = "".join(
        f"<Point><position>{n}</position><price.amount>{price}</price.amount></Point>"
        for n, price in enumerate(prices, 1)
    )
    return (
        "<Publication_MarketDocument><TimeSeries><Period><timeInterval>"
        f"<start>{iso(hours.start)}</start><end>{iso(hours.stop)}</end></timeInterval>"
        f"<resolution>PT60M</resolution>{points}</Period></TimeSeries></Publication_MarketDocument>"
    )


def _replies():
    hours = hours_around_now()
    weather = {"shortwave_radiation": 100, "diffuse_radiation": 100, "temperature_2m": 20}
    return {
        "/price": price_reply(),
        "/api": entsoe_reply(hours, price_reply()["price"]),
        "/v1/forecast": {
            "hourly_units": {"shortwave_radiation": "W/m²"},
            "hourly": {"time": list(hours)} | {k: [v] * len(hours) for k, v in weather.items()},
        },
        "/estimate": {
            "result": {"watt_hours_period": {iso(hour): 1000 for hour in hours}},
            "message": {"info": {"timezone": "UTC"}},
        },
        "/rooftop_sites": {
            "forecasts": [
                {"pv_estimate": 1, "period_end": iso(t), "period": "PT60M"} for t in hours
            ]
        },
    }


class Providers(ThreadingHTTPServer):
    """`script` lists faults for the next requests; `replies` maps a path's start to its body,
    or to a function of the query."""

    def __init__(self):
        super().__init__((LOOPBACK, 0), _Handler)
        self.url = f"http://{LOOPBACK}:{self.server_port}"
        self.replies, self.script, self.requests = _replies(), [], []
        self.closing = threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        server.requests.append((url.path, dict(parse_qsl(url.query)), self.headers))
        fault = server.script.pop(0) if server.script else None
        reply = server.replies[max(filter(url.path.startswith, server.replies), key=len)]
        reply = reply(server.requests[-1][1]) if callable(reply) else reply
        body = (reply if isinstance(reply, str) else json.dumps(reply)).encode()
        status, headers, length = 200, {}, len(body)
        if fault == "hang":
            server.closing.wait(30)
            return
        if fault == "cut off":
            body = body[: length // 2]
        elif fault == "empty":
            body, length = b"", 0
        elif fault:
            status, headers, body = (
                fault if isinstance(fault, tuple) else (fault, {}, self.path.encode())
            )
            length = len(body)
        self.send_response(status)
        for name, value in {"Content-Length": length, **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.do_GET()

    def log_message(self, *_):
        pass
