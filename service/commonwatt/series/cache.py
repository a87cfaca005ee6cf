"""What was parsed, kept for the next command. Whatever goes wrong here only costs time."""

import hashlib
import json
import os
import tempfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from commonwatt.folders import cache_folder

VERSION = 1
MAX_BYTES = 1_000_000_000
MIN_FILE_BYTES = 250_000
"""A smaller file is parsed in about a tenth of a second."""
_SEAL_BYTES = 32


def _code_digest() -> str:
    package = Path(__file__).parents[1]
    used = ("series/**/*.py", "settings/inputs.py", "money.py", "text.py", "timebase.py")
    code = b"".join(file.read_bytes() for name in used for file in sorted(package.glob(name)))
    libraries = ("numpy", "pandas", "python-calamine", "nemreader", "pydifact")
    return " ".join([hashlib.sha256(code).hexdigest(), *map(version, libraries)])


# Taken now, since an upgrade may replace the files under a running daemon.
_CODE = _code_digest()


class Cache:
    """A file an entry: a SHA-256 of its name and of the rest, a line of JSON, then the arrays."""

    def __init__(self) -> None:
        self._room = 0

    def get(self, key: str) -> dict[str, Any] | None:
        try:
            file = _folder() / _name(key)
            data = file.read_bytes()
        except (OSError, RuntimeError):
            return None
        if data[:_SEAL_BYTES] != _seal(file.name, body := data[_SEAL_BYTES:]):
            return None
        with suppress(OSError):
            os.utime(file)
        return _unpacked(body)

    def put(self, key: str, entry: Mapping[str, Any]) -> None:
        """Its values are arrays, tuples, or what JSON holds."""
        name, body = _name(key), _packed(entry)
        if (size := _SEAL_BYTES + len(body)) > MAX_BYTES // 10:
            return
        with suppress(OSError, RuntimeError):
            folder = _folder()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder.chmod(0o700)
            if size > self._room:
                _shrink(folder, MAX_BYTES - MAX_BYTES // 10)
                self._room = MAX_BYTES // 10
            self._room -= size
            handle, draft = tempfile.mkstemp(dir=folder)
            try:
                with os.fdopen(handle, "wb") as stream:
                    stream.write(_seal(name, body) + body)
                Path(draft).replace(folder / name)
            finally:
                Path(draft).unlink(missing_ok=True)


def _folder() -> Path:
    """Raises RuntimeError for a user without a home."""
    return cache_folder() / "readings"


def _name(key: str) -> str:
    return f"{hashlib.sha256(f'{_CODE} {key}'.encode()).hexdigest()}.v{VERSION}"


def _seal(name: str, body: bytes) -> bytes:
    return hashlib.sha256(name.encode() + body).digest()


def _shrink(folder: Path, most_bytes: int) -> None:
    """Remove the entries that were used longest ago."""
    entries = []
    for file in folder.iterdir():
        with suppress(FileNotFoundError):
            entries.append(((status := file.stat()).st_mtime, status.st_size, file))
    for _, size, file in sorted(entries, reverse=True):
        if (most_bytes := most_bytes - size) < 0:
            file.unlink(missing_ok=True)


def _packed(entry: Mapping[str, Any]) -> bytes:
    plain, arrays, parts = {}, [], []
    for name, value in entry.items():
        if not isinstance(value, np.ndarray):
            plain[name] = value
            continue
        if value.dtype == np.int64:  # Times, whose steps are nearly all the same.
            parts.append(zlib.compress(np.diff(value.ravel(), prepend=0).tobytes(), 1))
        else:
            parts.append(value.tobytes())
        arrays.append((name, value.dtype.str, value.shape, len(parts[-1])))
    return b"".join([json.dumps([plain, arrays]).encode(), b"\n", *parts])


def _unpacked(body: bytes) -> dict[str, Any]:
    line, _, rest = body.partition(b"\n")
    plain, arrays = json.loads(line)
    entry = {name: _with_tuples(value) for name, value in plain.items()}
    for name, dtype, shape, size in arrays:
        part, rest = rest[:size], rest[size:]
        if np.dtype(dtype) == np.int64:
            entry[name] = np.frombuffer(zlib.decompress(part), dtype).cumsum().reshape(shape)
        else:
            entry[name] = np.frombuffer(part, dtype).reshape(shape).copy()
    return entry


def _with_tuples(value: object) -> object:
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value
