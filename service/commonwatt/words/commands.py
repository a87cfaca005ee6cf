"""Commands that a text suggests, spelt so that they can be pasted into a shell."""

import re
import shlex
from pathlib import Path

_COMMAND = re.compile(r"`(commonwatt [a-z-]+) SITE( --battery ID)?")


def spelt_for(text: str, site_file: Path | None, battery: str | None) -> str:
    """Fills in `SITE`, if there is a file, and `--battery ID`, which goes if there is no id."""

    def spell(found: re.Match[str]) -> str:
        arguments = [str(site_file or "SITE")]
        if found[2] and battery:
            arguments += ["--battery", battery]
        return f"`{found[1]} {shlex.join(arguments)}"

    return _COMMAND.sub(spell, text)
