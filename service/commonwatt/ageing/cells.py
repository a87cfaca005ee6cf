"""How two measured cells fade with time and use, as plain arithmetic that a study can compile.

Source: Gasper et al. 2023, doi:10.1016/j.est.2023.109042, as in NREL's BLAST-Lite. `LFP` is its
250 Ah prismatic cell, and `NMC` its pouch cell B1. Each kind of loss is a state to a power:

    soh = 1 - calendar**z - cycling**y
"""

import math

LINEAR, LFP, NMC = range(3)
CELLS = {"linear": LINEAR, "lfp": LFP, "nmc": NMC}


def exponents(cell: int) -> tuple[float, float]:
    return (0.526, 0.828) if cell == LFP else (0.708, 0.467)


def anode_potential(soc: float) -> float:
    """In volts. Source: Safari and Delacourt 2011."""
    x = 0.0085 + 0.7715 * soc
    return (
        0.6379
        + 0.5416 * math.exp(-305.5309 * x)
        - 0.044 * math.tanh((x - 0.1958) / 0.1088)
        - 0.1978 * math.tanh((x - 1.0571) / 0.0854)
        - 0.6875 * math.tanh((x + 0.0117) / 0.0529)
        - 0.0175 * math.tanh((x - 0.5692) / 0.0875)
    )


def calendar_rate(cell: int, kelvin: float, soc: float) -> float:
    volts = anode_potential(soc)
    if cell == LFP:
        return 8.37e4 * math.exp(-(5210 + 3560 * volts) / kelvin)
    return 36.2 * math.exp(-4.4 * math.pow(volts / 0.123, 1 / 3) / (kelvin / 308.15) ** 3)


def growth(
    cell: int, kelvin: float, days: float, mean_calendar_rate: float, depth: float, cycles: float
) -> tuple[float, float]:
    """What so many days add to the two states. `cycles` are full ones of nameplate capacity."""
    z, y = exponents(cell)
    c_rate = 2 * cycles / (24 * days)
    if cell == LFP:
        rate = (4.38e-8 + 1.55e-8 * depth + 1.68e-7 * c_rate) * math.exp(2190 / kelvin)
        return math.pow(mean_calendar_rate, 1 / z) * days, math.pow(rate, 1 / y) * cycles
    rate = 0.844 * math.pow(depth**2 * (kelvin / 308.15) ** 3 * math.sqrt(c_rate), 0.458)
    return math.pow(mean_calendar_rate, 1 / z) * days / 1e4, math.pow(rate, 1 / y) * cycles / 1e5


def loss(cell: int, calendar: float, cycling: float) -> float:
    z, y = exponents(cell)
    return math.pow(calendar, z) + math.pow(cycling, y)
