"""Notice values that do not suit their unit."""

from collections.abc import Iterator

import numpy as np

from commonwatt.money import EURO, in_currency, rough_size
from commonwatt.series.series import Kind, Series
from commonwatt.timebase import HOUR


def doubts_about(series: Series, name: str = "", currency: str = EURO) -> Iterator[str]:
    """`name` is that of the input, if it is known. Money of unknown size is never doubted."""
    if not len(series):
        return
    values = series.values
    typical, lowest, highest = np.mean(np.abs(values)), values.min(), values.max()
    unit, size = in_currency(series.kind.value, currency), rough_size(currency)
    average = f"Prices average {typical:{',.4g' if typical < 9999 else ',.0f'}} {unit}"
    if series.kind is Kind.PRICE and size:
        if 0 < typical < 2 * size or typical > 2000 * size:
            yield f"{average}, which is implausible. Check unit."
        elif (lowest < -1000 * size or highest > 10_000 * size) and name != "imbalance_price":
            yield f"Prices from {lowest:,.0f} to {highest:,.0f} {unit} pass the markets' limits."
    elif series.kind is Kind.RESERVE and size:
        if 0 < typical < 0.5 * size or typical > 500 * size:
            yield f"{average}, which is implausible. Check unit."
    elif series.kind is Kind.CARBON:
        if typical < 2 or highest > 2000 or lowest < 0:
            yield f"An intensity of {lowest:g} to {highest:g} g/kWh is implausible. Check unit."
    elif series.kind is Kind.ENERGY:
        mean_kw = np.abs(values).sum() * HOUR / np.sum(series.ends - series.starts)
        if 0 < mean_kw < 0.005 or mean_kw > 20_000:
            yield f"The mean power is {mean_kw:,.3g} kW, which is implausible. Check unit."
        if lowest < -0.05 * typical:
            yield f"{np.sum(values < 0):,} values are negative. Is it a net meter?"
        if len(values) > 24 and highest > lowest and np.all(np.diff(values) >= 0):
            yield "The values never fall. If they are meter readings, set counter = true."
