"""The `commonwatt` command. Commands import what they need when they run."""

import atexit
import gc
import io
import logging
import sys
from importlib.metadata import entry_points, version
from typing import Annotated

import typer

from commonwatt.cli import alerts, correct, data, devices, member_links, operator, service
from commonwatt.cli.help import PlainFlagsGroup
from commonwatt.errors import CheckError, InputError, PlanningError


class _Once(set[str]):
    """A study reads the same files many times, and should warn of them once."""

    def filter(self, record: logging.LogRecord) -> bool:
        is_new = record.getMessage() not in self
        self.add(record.getMessage())
        return is_new


def _show_version(wanted: bool) -> None:
    if wanted:
        print(version("commonwatt"))
        raise typer.Exit


def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Run a community battery, and test it on history first."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        cls=PlainFlagsGroup,
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.add_typer(service.app)
    app.add_typer(operator.app)
    app.add_typer(alerts.app)
    app.add_typer(correct.app)
    app.add_typer(member_links.app)
    app.add_typer(data.app)
    app.add_typer(devices.app)
    for plugin in entry_points(group="commonwatt.commands"):
        app.add_typer(plugin.load())
    return app


def main() -> None:
    handler = logging.StreamHandler()
    handler.addFilter(_Once())
    logging.basicConfig(format="%(message)s", handlers=[handler])
    logging.getLogger("commonwatt.arrays").setLevel(logging.INFO)  # It says when it compiles.
    # Imports make many objects that never die. Scanning them again and again, and once more at
    # the exit, would add a third to the start-up time.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # For names that the locale lacks.
    try:
        build_app()()
    except InputError as error:
        _fail(str(error), 2)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error), 2)
    except (PlanningError, CheckError) as error:
        _fail(str(error), 1)


def _fail(message: str, code: int) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(code)
