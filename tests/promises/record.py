"""Add today's new facts to interface.txt. It removes none, and adds none to a broken promise."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from promises.collect import RECORD, broken, collect, recorded

if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        old, new = recorded(), collect(Path(folder))
    if faults := broken(old, new):
        sys.exit("\n".join(["Nothing is added, because older programs would break:", *faults]))
    # Which alarms a run happens to raise depends on its timing.
    new = {fact for fact in new if "alarms[].values." not in fact}
    RECORD.write_text("".join(f"{fact}\n" for fact in sorted(old | new)))
    print(f"Added {len(new - old)} lines.")
