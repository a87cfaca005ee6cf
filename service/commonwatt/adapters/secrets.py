"""Secrets come from the environment or a file, and never appear in a message."""

import os
from pathlib import Path

from commonwatt.errors import InputError
from commonwatt.text import decode


def read_secret(variable: str, file: Path | None = None) -> str | None:
    """The value of `variable`, else the content of the file in `<variable>_FILE` or `file`."""
    secret = _read(variable, file).strip("\r\n")
    if not secret.isprintable():
        raise InputError(f"{variable} must be one line of printable text.")
    return secret or None


def read_secret_lines(variable: str, file: Path | None = None) -> list[str]:
    """As `read_secret`, for a list. Empty lines, and those that begin with `#`, are left out."""
    lines = (" ".join(line.split()) for line in _read(variable, file).splitlines())
    secrets = [line for line in lines if line and not line.startswith("#")]
    if not all(secret.isprintable() for secret in secrets):
        raise InputError(f"{variable} must be printable text.")
    return secrets


def forget_secret(variable: str) -> None:
    """From now on this process does not find it in the environment."""
    for name in (variable, f"{variable}_FILE"):
        os.environ.pop(name, None)


def _read(variable: str, file: Path | None) -> str:
    secret = os.environ.get(variable, "")
    if secret or not (named := os.environ.get(f"{variable}_FILE") or file):
        return secret
    try:
        return decode(Path(named).read_bytes(), str(named))
    except OSError as error:
        if ":/" in str(named):  # The secret itself was given in place of its file.
            raise InputError(f"The file for {variable} is named by a URL. Give a path.") from None
        raise InputError(f"{named}, the file for {variable}: {error.strerror}.") from None
