"""A power cut can leave numba's cache damaged."""

import os
import subprocess
import sys

import pytest

KERNELS = """
from commonwatt.arrays import kernel
{}
print(sum(globals()[f"f{{n}}"](n) for n in range(6)))
"""


@pytest.mark.slow
def test_an_empty_or_cut_file_is_compiled_again(tmp_path):
    script = tmp_path / "kernels.py"
    script.write_text(
        KERNELS.format("".join(f"@kernel\ndef f{n}(x): return 2 * x\n" for n in range(6)))
    )

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, script], env=environment, text=True)

    assert run() == "30\n"
    indexes, codes = (sorted(tmp_path.glob(f"cache/*/*.{end}")) for end in ("nbi", "nbc"))
    damages = (lambda _: b"", lambda data: data[: len(data) // 2], lambda data: bytes(len(data)))
    for file, damage in zip([*indexes[:3], *codes[3:]], damages * 2, strict=True):
        file.write_bytes(damage(file.read_bytes()))
    assert run() == "30\n"
    assert all(file.read_bytes().endswith(b".") for file in (*indexes, *codes))
