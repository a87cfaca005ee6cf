"""A synthetic community that works with nothing to set up."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from commonwatt.errors import InputError

if TYPE_CHECKING:
    from commonwatt.settings.site import Site

SITE_FILE = Path(__file__).with_name("site.toml")
DATA_FILE = Path(__file__).with_name("synthetic-year.csv")


def example_site(overrides: Mapping[str, Any] | None = None) -> "Site":
    """The bundled site: 80 homes, 100 kWp and a 100 kWh battery, on synthetic data."""
    from commonwatt.settings.loading import load_site

    return load_site(SITE_FILE, overrides)


def write_example(folder: Path) -> Path:
    """Copy the site file and its data to `folder`, overwriting nothing."""
    files = {source: folder / source.name for source in (SITE_FILE, DATA_FILE)}
    for target in files.values():
        if target.exists():
            raise InputError(f"{target} exists already. Choose another folder, or move it away.")
    folder.mkdir(parents=True, exist_ok=True)
    for source, target in files.items():
        shutil.copyfile(source, target)
    return files[SITE_FILE]
