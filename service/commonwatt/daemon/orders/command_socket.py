"""A Unix socket in the storage folder, where commands reach the running daemon.

Only the daemon's user and group can open it, so it needs no token. It also works on a full disk
and without a broker.
"""

import json
import logging
import os
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from commonwatt.adapters.journal.correction import Summary
from commonwatt.adapters.payloads import MAX_PAYLOAD_BYTES, Payload, parse
from commonwatt.adapters.state_payload import StatePayload
from commonwatt.daemon.orders.corrections import CorrectionOrder
from commonwatt.daemon.orders.orders import Order
from commonwatt.errors import CheckError, InputError

log = logging.getLogger(__name__)

SOCKET_NAME = "control.sock"
ANSWER_SECONDS = 10
_CORRECTION_SECONDS = 60
_RELOAD_SECONDS = 900
"""An activation cost of "auto" replays lifetimes first."""
_LONGEST_ADDRESS = 100
_PART_BYTES = 65_536
_TAKEN = b"\n"
"""Sent before an order is carried out. Sending fails once the asker has given up, so an order
either reaches the asker as taken, or never runs."""
_NOT_DONE = "The daemon does not answer, and nothing was changed. See its log."

_M = TypeVar("_M", bound=BaseModel)


class _Request(Order):
    """Only this socket takes corrections and reloads."""

    correction: CorrectionOrder | None = None
    reload: bool = False


class Reloaded(Payload):
    keys: list[str]
    warnings: list[str]


def open_command_socket(
    stack: ExitStack,
    folder: Path,
    answer: Callable[[Order], StatePayload],
    correct: Callable[[CorrectionOrder], Summary],
    reload: Callable[[], Reloaded],
) -> None:
    """The caller must hold the storage lock, since a socket left by a crash is removed."""

    def carry_out(order: _Request) -> BaseModel:
        if order.reload:
            return reload()
        return correct(order.correction) if order.correction else answer(order)

    class Handler(socketserver.StreamRequestHandler):
        timeout = ANSWER_SECONDS

        def handle(self) -> None:
            with suppress(OSError):  # The asker left, or timed out and says so itself.
                try:
                    order = parse(_Request, self.rfile.readline(MAX_PAYLOAD_BYTES + 1))
                    self.wfile.write(_TAKEN)
                    reply = carry_out(order).model_dump_json()
                except InputError as error:
                    reply = json.dumps({"error": str(error)})
                except TimeoutError:
                    reply = json.dumps({"error": _NOT_DONE, "is_busy": True})
                self.wfile.write(reply.encode())

    file = folder / SOCKET_NAME
    try:
        file.unlink(missing_ok=True)
        with _address_of(file) as address:
            server = socketserver.ThreadingUnixStreamServer(address, Handler)
        file.chmod(0o660)
    except OSError as error:
        log.warning("Commands cannot reach this daemon: %s: %s.", file, error.strerror)
        return
    server.daemon_threads = True
    threading.Thread(target=server.serve_forever, args=[0.2], name="commands", daemon=True).start()
    stack.callback(file.unlink, missing_ok=True)
    stack.callback(server.server_close)
    stack.callback(server.shutdown)


def ask(folder: Path, order: Order) -> StatePayload | None:
    """The daemon's state after the order, or None if no daemon listens."""
    reply = _exchange(folder, order, ANSWER_SECONDS)
    return StatePayload.model_validate_json(reply) if reply else None


def ask_to_correct(folder: Path, order: CorrectionOrder) -> Summary | None:
    """What the daemon changed, or None if no daemon listens."""
    return _request(folder, _Request(correction=order), _CORRECTION_SECONDS, Summary)


def ask_to_reload(folder: Path) -> Reloaded | None:
    return _request(folder, _Request(reload=True), _RELOAD_SECONDS, Reloaded)


def _request(folder: Path, request: _Request, seconds: float, answer: type[_M]) -> _M | None:
    reply = _exchange(folder, request, seconds)
    if reply and "setpoint" in json.loads(reply):  # It took the request for an empty order.
        raise CheckError("The daemon is of an earlier release, and changed nothing. Restart it.")
    return answer.model_validate_json(reply) if reply else None


def _exchange(folder: Path, order: Order, seconds: float) -> bytes | None:
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(seconds)
        try:
            with _address_of(folder / SOCKET_NAME) as address:
                connection.connect(address)
        except (FileNotFoundError, ConnectionRefusedError):
            return None
        except PermissionError:
            raise InputError(f"{folder}: permission denied. Run as the daemon's user.") from None
        reply = b""
        with suppress(OSError):
            connection.sendall(order.model_dump_json().encode() + b"\n")
            while part := connection.recv(_PART_BYTES):
                reply += part
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RD)
            while part := connection.recv(_PART_BYTES):
                reply += part
    try:
        answer = json.loads(reply)
    except ValueError:
        if reply and order != Order():
            raise CheckError(
                "The daemon has taken the order, but has not confirmed it. It may still carry it "
                "out: see `commonwatt status SITE`."
            ) from None
        raise CheckError(_NOT_DONE) from None
    if error := answer.get("error"):
        raise CheckError(error) if answer.get("is_busy") else InputError(error)
    return reply


@contextmanager
def _address_of(file: Path) -> Iterator[str]:
    """A socket's address is short, so Linux is given a long folder by its descriptor."""
    if len(os.fsencode(file)) <= _LONGEST_ADDRESS:
        yield str(file)
        return
    folder = os.open(file.parent, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{file.name}"
    finally:
        os.close(folder)
