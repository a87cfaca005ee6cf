"""Bidding zones, by Energy-Charts' names, with the EIC codes that ENTSO-E takes."""

from commonwatt.errors import InputError, suggest

_EIC = {
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "GR": "10YGR-HTSO-----Y",
    "HR": "10YHR-HEP------M",
    "HU": "10YHU-MAVIR----U",
    "IT-Calabria": "10Y1001C--00096J",
    "IT-Centre-North": "10Y1001A1001A70O",
    "IT-Centre-South": "10Y1001A1001A71M",
    "IT-North": "10Y1001A1001A73I",
    "IT-Sardinia": "10Y1001A1001A74G",
    "IT-Sicily": "10Y1001A1001A75E",
    "IT-South": "10Y1001A1001A788",
    "NL": "10YNL----------L",
    "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W",
    "SI": "10YSI-ELES-----O",
    "SK": "10YSK-SEPS-----K",
}
_EIC_LENGTH = 16


def eic_code(zone: str) -> str:
    if zone in _EIC or len(zone) == _EIC_LENGTH:
        return _EIC.get(zone, zone)
    raise InputError(f"zone '{zone}' is not known; give its EIC code. {suggest(zone, _EIC)}")
