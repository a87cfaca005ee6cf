"""The telegram of a Dutch or Belgian meter's P1 port (DSMR 4 and 5, eMUCS)."""

import re
from datetime import datetime, timedelta, timezone

_TELEGRAM = re.compile(rb"(/.*!)([0-9A-Fa-f]{1,4})\s*", re.DOTALL)
_NUMBER = re.compile(r"^(\d+-\d+:[\d.]+)\((\d+(?:\.\d+)?)\*(\w+)\)\r?$", re.MULTILINE)
_TIME = re.compile(r"^0-0:1\.0\.0\((\d{12})([SW])\)", re.MULTILINE)


def parse_telegram(data: bytes) -> dict[str, float]:
    """Values by OBIS code, in kW and kWh, and the clock. Raises ValueError for a damaged one."""
    if not (match := _TELEGRAM.fullmatch(data.lstrip())):
        raise ValueError("not a whole P1 telegram")
    body = match[1].replace(b"\r\n", b"\n").replace(b"\n", b"\r\n")  # Some bridges drop the CR.
    if _crc(body) != int(match[2], 16):
        raise ValueError("a P1 telegram with a wrong checksum")
    text = body.decode("ascii", "replace")
    values = {
        code: float(number) / (1000 if unit in ("W", "Wh") else 1)
        for code, number, unit in _NUMBER.findall(text)
    }
    if clock := _TIME.search(text):
        zone = timezone(timedelta(hours=2 if clock[2] == "S" else 1))
        values["0-0:1.0.0"] = (
            datetime.strptime(clock[1], "%y%m%d%H%M%S").replace(tzinfo=zone).timestamp()
        )
    return values


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return crc


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def _crc(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc = crc >> 8 ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc
