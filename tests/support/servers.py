"""Real servers on loopback."""

import getpass
import itertools
import json
import os
import signal
import socket
import subprocess
import time
import urllib.parse
import urllib.request
from contextlib import contextmanager
from pathlib import Path

from support.needs import program

LOOPBACK = "127.0.0.1"

# Each process has its own ports, below those that the kernel gives to clients. A port that the
# kernel picked could be taken before its server binds it, or while that server is stopped.
_BLOCK = 200
_FIRST_PORT = 12_000 + os.getpid() % 100 * _BLOCK
_PORTS = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + _BLOCK))


def free_port():
    return next(port for port in itertools.islice(_PORTS, _BLOCK) if not is_listening(port))


def wait_for(condition, seconds=60):
    """The first true value of `condition`. The limit only ends a test that has failed."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the awaited condition never came"
        time.sleep(0.02)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


class Server:
    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.port = free_port()
        self.process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(self.command(), stdout=log, stderr=log)
        wait_for(lambda: is_listening(self.port) or self.process.poll() is not None)
        assert self.process.poll() is None, (self.folder / "log").read_text()

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    @contextmanager
    def frozen(self):
        """Its connections stay open, and it answers none of them."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def _config(self, text):
        file = self.folder / "server.conf"
        file.write_text(text)
        return str(file)


class Mosquitto(Server):
    def __init__(self, folder, options="allow_anonymous true"):
        super().__init__(folder)
        self.options = options

    def command(self):
        text = f"user {getpass.getuser()}\nlistener {self.port} {LOOPBACK}\nset_tcp_nodelay true\n"
        return [program("mosquitto"), "-c", self._config(f"{text}{self.options}\n")]


class InfluxDb(Server):
    """InfluxDB 1.x, with the database `test`."""

    @property
    def url(self):
        return f"http://{LOOPBACK}:{self.port}"

    def command(self):
        text = f"""
            reporting-enabled = false
            bind-address = "{LOOPBACK}:{free_port()}"
            [meta]
            dir = "{self.folder}/meta"
            [data]
            dir = "{self.folder}/data"
            wal-dir = "{self.folder}/wal"
            [monitor]
            store-enabled = false
            [http]
            bind-address = "{LOOPBACK}:{self.port}"
            """
        return [program("influxd"), "run", "-config", self._config(text)]

    def start(self):
        super().start()
        self.query("CREATE DATABASE test")

    def query(self, statement):
        """Rows as dictionaries, with times in nanoseconds."""
        form = urllib.parse.urlencode({"db": "test", "q": statement, "epoch": "ns"}).encode()
        [result] = json.loads(self.post("/query", form))["results"]
        assert "error" not in result, result
        tables = result.get("series", [])
        return [dict(zip(t["columns"], row, strict=True)) for t in tables for row in t["values"]]

    def post(self, path, body):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(self.url + path, body, timeout=30) as reply:
            return reply.read()


class Nginx(Server):
    def _serving(self, server):
        temporary = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        text = f"""
            daemon off; master_process off; pid {self.folder}/pid; events {{}}
            http {{
                access_log {self.folder}/access.log;
                {" ".join(f"{kind}_temp_path {self.folder};" for kind in temporary)}
                {server}
            }}
            """
        return [program("nginx"), "-e", "stderr", "-p", str(self.folder), "-c", self._config(text)]


class Version2Proxy(Nginx):
    """Debian has no InfluxDB 2.x, so nginx gives a 1.x server the 2.x write route."""

    def __init__(self, folder, influxdb, token):
        super().__init__(folder)
        self.behind, self.token = influxdb.url, token
        self.url = f"http://{LOOPBACK}:{self.port}"

    def command(self):
        return self._serving(f"""
            server {{
                listen {LOOPBACK}:{self.port};
                location = /api/v2/write {{
                    if ($http_authorization != "Token {self.token}") {{ return 401; }}
                    proxy_set_header Authorization "";
                    proxy_pass {self.behind}/write?db=$arg_bucket&precision=$arg_precision;
                }}
            }}
            """)


class TlsProxy(Nginx):
    """The shipped configuration, on other ports and with a certificate of its own making."""

    NAME = "battery.localhost"
    """A browser takes every name under localhost for this machine."""

    def __init__(self, folder, behind_port):
        super().__init__(folder)
        self.behind_port, self.url = behind_port, f"https://{self.NAME}:{self.port}"

    def command(self):
        request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout privkey.pem"
        making = [program("openssl"), *request.split(), "-out", "fullchain.pem"]
        subprocess.run([*making, "-subj", f"/CN={self.NAME}"], cwd=self.folder, check=True)
        shipped = (Path(__file__).parents[2] / "deploy/nginx.conf").read_text()
        return self._serving(
            shipped.replace("listen 443", f"listen {LOOPBACK}:{self.port}")
            .replace(":8080", f":{self.behind_port}")
            .replace("/etc/ssl/commonwatt", str(self.folder))
            .replace("battery.example.org", self.NAME)
        )
