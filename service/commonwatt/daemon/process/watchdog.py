"""Tell systemd that the daemon is alive (sd_notify)."""

import os
import socket
from contextlib import suppress

PING_SECONDS = 5


def notify_systemd(message: str) -> None:
    """Never blocks, and does nothing outside systemd."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as connection:
            connection.setblocking(False)
            connection.sendto(message.encode(), address.replace("@", "\0", address[0] == "@"))
