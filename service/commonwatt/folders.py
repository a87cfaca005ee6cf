"""Where the user's own folders are."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """For what only saves time, and may be removed."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "commonwatt"


def sync_folder(folder: Path) -> None:
    """So that a file's new name outlasts a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_durably(file: Path, text: str) -> None:
    """After a power cut the file has either its old text or all of the new."""
    partial = file.with_suffix(".partial")
    partial.touch(0o600)
    with partial.open("w") as stream:
        stream.write(text)
        stream.flush()
        os.fsync(stream.fileno())
    partial.replace(file)
    sync_folder(file.parent)
