"""Find a site's running daemon, whatever has become of its site file."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

from commonwatt.errors import InputError
from commonwatt.folders import cache_folder
from commonwatt.settings.links import default_directory
from commonwatt.settings.loading import MAX_SITE_FILE_BYTES
from commonwatt.text import decode

_MARK = "running-site"
_DIRECTORY = re.compile(r"""directory\s*=\s*["'\u201c]?([^"'\u201d\n#]+)""")


def leave_marks(stack: ExitStack, site_file: Path, folder: Path) -> None:
    """While the daemon runs, its folder names its site file, and the user's cache its folder."""
    for mark, path in ((folder / _MARK, site_file), (_pointer(site_file), folder)):
        with suppress(OSError):
            mark.parent.mkdir(parents=True, exist_ok=True)
            mark.write_bytes(os.fsencode(path.absolute()))
            stack.callback(_remove, mark)


def folders_of(site_file: Path) -> Iterator[Path]:
    """The storage folders that a daemon on this very file has marked. It may have crashed."""
    for folder in dict.fromkeys(_candidates(site_file)):
        with suppress(OSError, ValueError):
            if _read(folder / _MARK).resolve() == site_file.resolve():
                yield folder


def _candidates(site_file: Path) -> Iterator[Path]:
    beside = site_file.absolute().parent
    with suppress(OSError):
        yield _read(_pointer(site_file))
    with suppress(OSError, InputError, RuntimeError), site_file.open("rb") as stream:
        for name in _DIRECTORY.findall(decode(stream.read(MAX_SITE_FILE_BYTES), "text"))[:20]:
            yield beside / Path(name.strip().replace("\\", "/")).expanduser()
    yield beside / default_directory()


def _pointer(site_file: Path) -> Path:
    return cache_folder() / "running" / hashlib.sha256(os.fsencode(site_file.resolve())).hexdigest()


def _read(mark: Path) -> Path:
    return Path(os.fsdecode(mark.read_bytes()))


def _remove(mark: Path) -> None:
    with suppress(OSError):
        mark.unlink()
