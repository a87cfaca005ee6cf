"""Members' links. The file holds only hashes, so that reading it gives nobody a link."""

import fcntl
import hashlib
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from commonwatt.adapters.payloads import Payload, Time, moment
from commonwatt.errors import InputError
from commonwatt.folders import sync_folder

FILE_NAME = "member-links.json"
"""Apart from the journal, so that restoring a backup brings no revoked link back."""
TOKEN_PREFIX = "member."
"""Lets every other route refuse a member's token, even a revoked one."""


class Link(Payload):
    member: str
    sha256: str
    """A token is 256 random bits, so a fast hash without salt is enough."""
    made: Time


class _File(Payload):
    format: Literal[1]
    links: list[Link]


class Links:
    """A member has one link at most. A change takes effect at once, in any process."""

    def __init__(self, folder: Path) -> None:
        self._file = folder / FILE_NAME

    def all(self) -> list[Link]:
        try:
            return list(_parse(self._file.read_bytes()).links)
        except FileNotFoundError:
            return []
        except ValidationError:
            raise InputError(
                f"{self._file} is damaged, or from a later release. Upgrade commonwatt, or "
                "delete the file and make new links."
            ) from None

    def member_of(self, token: str) -> str | None:
        digest = _hash(token)
        return next((link.member for link in self.all() if link.sha256 == digest), None)

    def make(self, member: str, now: float) -> str:
        """Returns the token, which cannot be shown again. The member's earlier link ends."""
        token = TOKEN_PREFIX + secrets.token_urlsafe(32)
        with self._changing() as links:
            links[member] = Link(member=member, sha256=_hash(token), made=moment(int(now)))
        return token

    def revoke(self, member: str) -> None:
        with self._changing() as links:
            if not links.pop(member, None):
                raise InputError(f"'{member}' has no link. --list shows who has one.")

    @contextmanager
    def _changing(self) -> Iterator[dict[str, Link]]:
        folder = self._file.parent
        folder.mkdir(parents=True, exist_ok=True)
        # Without a lock, a link made at the same moment could undo a revocation.
        lock = os.open(self._file.with_suffix(".lock"), os.O_RDONLY | os.O_CREAT, 0o644)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            links = {link.member: link for link in self.all()}
            yield links
            partial = self._file.with_suffix(".partial")
            with partial.open("w", encoding="utf-8") as stream:
                stream.write(_File(format=1, links=[*links.values()]).model_dump_json(indent=1))
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(self._file)
            sync_folder(folder)
        finally:
            os.close(lock)


@lru_cache(maxsize=1)
def _parse(data: bytes) -> _File:
    return _File.model_validate_json(data)


def _hash(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()
