"""Arguments and output that commands share."""

import json
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from commonwatt.settings.site import Site

SiteFile = Annotated[
    Path, typer.Argument(metavar="SITE", help="The site file.", show_default=False)
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a setting. Repeatable."),
]
BatteryId = Annotated[
    str | None, typer.Option("--battery", metavar="ID", help="Which of several batteries.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


def open_site(
    file: Path, assignments: list[str] | None, flags: dict[str, Any] | None = None
) -> "Site":
    """`flags` maps keys to the values of options that stand for them, which may be None."""
    from commonwatt.settings.loading import load_site, parse_assignments

    given = {key: value for key, value in (flags or {}).items() if value is not None}
    return load_site(file, parse_assignments(assignments or []) | given)


def warn_of_ignored(site: "Site", command: str, *, compare: bool = False) -> "Site":
    """For a command that does not go through a public function, which would warn by itself."""
    from commonwatt.settings.effects.ignored import warn_of_ignored_settings

    warn_of_ignored_settings(site, command, compare=compare)
    return site


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def print_pairs(pairs: Iterable[tuple[str, str]]) -> None:
    rows = list(pairs)
    width = max(len(label) for label, _ in rows)
    for label, value in rows:
        print(f"{label:<{width}}  {value}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Plain columns, so that a user's text is never read as markup or cut short."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for first, *rest in lines:
        cells = [cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True)]
        print("  ".join([first.ljust(widths[0]), *cells]))


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar with a time estimate on a terminal; elsewhere a line for each tenth."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    shown, first = 0, None

    def report(done: int, total: int) -> None:
        nonlocal shown, first
        # The pace counts from the first report, since loading and compiling come before that.
        first_done, began = first = first or (done, time.monotonic())
        if (tenths := 10 * done // total) > shown:
            shown, line = tenths, f"{label}: {100 * done // total}%"
            if done > first_done:
                left = (time.monotonic() - began) * (total - done) / (done - first_done)
                line += f", about {left:.0f} s left"
            print(line, file=sys.stderr)

    yield report


def log_as_a_service() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", force=True)
    for package in ("commonwatt", "commonwatt_sim"):
        logging.getLogger(package).setLevel(logging.INFO)


def stop_on_signal(stop: Callable[[], None]) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop())


def exit_past_busy_threads() -> None:
    """Call once all is saved. Python's own exit aborts the process if a thread is inside HiGHS."""
    if any(thread.daemon for thread in threading.enumerate()):
        logging.shutdown()
        sys.stdout.flush()
        os._exit(0)
