"""The output of commands that check something."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, NoReturn

import typer

from commonwatt.cli.common import print_json

if TYPE_CHECKING:
    from commonwatt.daemon.checks.finding import Finding


def exit_with_findings(findings: Sequence["Finding"], *, as_json: bool) -> NoReturn:
    passed = all(finding.verdict != "failed" for finding in findings)
    if as_json:
        print_json({"ok": passed, "checks": [asdict(finding) for finding in findings]})
    else:
        for finding in findings:
            print(f"{finding.verdict:<7} {finding.subject}: {finding.detail}")
    raise typer.Exit(0 if passed else 1)
