"""Run the `commonwatt` command as a user does."""

import json
import subprocess
import sys
from contextlib import contextmanager
from unittest.mock import patch

import pytest

from commonwatt.cli import main

COMMAND = [sys.executable, "-m", "commonwatt"]


def run(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def call(capsys, *arguments):
    """As `run`, but in this process, which saves a second. Returns (code, output, errors)."""
    capsys.readouterr()
    with patch("sys.argv", ["commonwatt", *map(str, arguments)]), pytest.raises(SystemExit) as end:
        main()
    return end.value.code or 0, *capsys.readouterr()


def document(capsys, *arguments):
    code, output, errors = call(capsys, *arguments, "--json")
    assert code == 0, errors
    return json.loads(output)


def refusal(capsys, *arguments):
    code, output, errors = call(capsys, *arguments)
    assert (code, output) == (2, ""), errors
    return errors


@contextmanager
def background(log, *arguments, command=COMMAND, **options):
    with log.open("a") as stream:
        process = subprocess.Popen(
            [*command, *map(str, arguments)], stdout=stream, stderr=stream, **options
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()
