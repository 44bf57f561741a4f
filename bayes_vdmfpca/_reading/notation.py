"""How numbers and dates are written. Columns that are in doubt follow the others."""

from dataclasses import dataclass

import numpy as np

from .._base.wording import fold
from .dates import find_dayfirst, states_dates
from .log import Log
from .numerals import find_decimal
from .options import Options
from .table import Column, Table
from .times import Times, microseconds, read_times


@dataclass(frozen=True)
class Notation:
    options: Options
    log: Log
    decimals: dict[Table, str]
    dayfirst: bool | None

    @classmethod
    def find(
        cls, values: list[Column], times: list[Column], options: Options, log: Log
    ) -> "Notation":
        columns = values + times
        decimals = {
            table: options.decimal
            or find_decimal([c for c in columns if c.table is table], options.detection_limits)
            for table in dict.fromkeys(column.table for column in columns)
        }
        stated = options.dayfirst is not None or states_dates(options.date_format)
        return cls(options, log, decimals, options.dayfirst if stated else find_dayfirst(times))

    def times(self, column: Column) -> Times:
        decimal = self.decimals[column.table]
        times = read_times(column, self.options, decimal, self.dayfirst, self.log)
        unit = {fold(name): unit for name, unit in self.options.units.items()}.get(
            fold(column.name)
        )
        if unit and times.kind == "numbers":
            return Times(np.round(times.values * microseconds(unit)), "durations")
        return times
