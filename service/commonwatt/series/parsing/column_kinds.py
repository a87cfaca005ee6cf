"""What each column of a table holds, so that one with few numbers or none is not overlooked."""

from commonwatt.series.parsing.numbers import is_blank, is_number
from commonwatt.series.parsing.stamps import is_clock, is_stamp
from commonwatt.series.parsing.table import Table


def column_kinds(table: Table) -> dict[str, str]:
    """By name: `numbers` if it has any, else `empty` or `text`. Columns of times are left out."""
    kinds = dict.fromkeys(table.numeric_columns(), "numbers")
    for column, name in enumerate(table.header):
        if not name or name in kinds:
            continue
        if table.mostly(column, lambda cell: is_stamp(cell) or is_clock(cell)):
            continue
        cells = [cell for cell in set(table.columns[column]) if not is_blank(cell)]
        kinds[name] = "numbers" if any(map(is_number, cells)) else "text" if cells else "empty"
    return kinds
