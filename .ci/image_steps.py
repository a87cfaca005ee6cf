"""Run the Dockerfile's build stage in an empty folder, since CI has no container engine.

Then start the result through its entrypoint, and require that nothing is compiled again.
"""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def build(folder: str, environment: dict[str, str]) -> None:
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", "").replace("/opt/", f"{folder}/")
    for line in text.split("FROM ")[1].splitlines():
        instruction, _, rest = line.partition(" ")
        if instruction == "COPY":
            *sources, target = rest.split()
            Path(target if target.endswith("/") else Path(target).parent).mkdir(exist_ok=True)
            subprocess.run(["cp", "-R", *sources, target], cwd=ROOT, check=True)
        elif instruction == "ENV":
            environment.update(pair.split("=") for pair in rest.split())
        elif instruction == "RUN":
            subprocess.run(rest, shell=True, cwd=folder, env=environment, check=True)


with tempfile.TemporaryDirectory() as folder:
    environment = dict(os.environ)
    build(folder, environment)
    shutil.rmtree(f"{folder}/source")
    entrypoint = shutil.copy(ROOT / "deploy/entrypoint", f"{folder}/commonwatt")
    environment |= {"NUMBA_CACHE_DIR": f"{folder}/memory", "NUMBA_DEBUG_CACHE": "1"}
    said = subprocess.check_output(
        [entrypoint, "demo", "--seconds", "12"], env=environment, text=True
    )
    if "data loaded" not in said or "data saved" in said or "kW (plan)" not in said:
        raise SystemExit(f"The image would not run on its compiled solver:\n{said}")
    print("The Dockerfile's build steps work, and the solver is compiled.")
