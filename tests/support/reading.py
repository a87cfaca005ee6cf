from commonwatt.series.inspection import inspect_file
from commonwatt.series.parsing.request import Request
from commonwatt.series.read import Files
from commonwatt.settings.inputs import SeriesFile


def inspect(file, **options):
    return inspect_file(Request(SeriesFile(file=file, **options), None))


def read(file, **options):
    return Files().read(Request(SeriesFile(file=file, **options), None))[0]


def write(folder, *lines, name="data.csv", encoding="utf-8"):
    (folder / name).write_bytes("\n".join(lines).encode(encoding))
    return folder / name
