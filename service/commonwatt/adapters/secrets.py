"""Secrets come from the environment or a file, and never appear in a message."""

import os
from pathlib import Path

from commonwatt.errors import InputError
from commonwatt.text import decode


def read_secret(variable: str, file: Path | None = None) -> str | None:
    """The value of `variable`, else the content of the file in `<variable>_FILE` or `file`."""
    secret = os.environ.get(variable, "")
    if not secret and (named := os.environ.get(f"{variable}_FILE") or file):
        try:
            secret = decode(Path(named).read_bytes(), str(named))
        except OSError as error:
            raise InputError(f"{named}, the file for {variable}: {error.strerror}.") from None
    secret = secret.strip("\r\n")
    if not secret.isprintable():
        raise InputError(f"{variable} must be one line of printable text.")
    return secret or None
