"""A synthetic community that works with nothing to set up."""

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

    # No message may send an operator's command to the bundled file.
    return load_site(SITE_FILE, overrides).without_file()


def write_example(folder: Path) -> Path:
    """Copy the site file and its data to `folder`, overwriting nothing."""
    return write_site_and_data(folder, SITE_FILE.read_bytes(), DATA_FILE.read_bytes())


def write_site_and_data(folder: Path, site: bytes, data: bytes) -> Path:
    files = {folder / SITE_FILE.name: site, folder / DATA_FILE.name: data}
    for target in files:
        if target.exists():
            raise InputError(f"{target} exists already. Choose another folder, or move it away.")
    folder.mkdir(parents=True, exist_ok=True)
    for target, content in files.items():
        target.write_bytes(content)
    return folder / SITE_FILE.name
