"""The choices about a file that a study has as keys, and ``show`` and ``fit`` as options.

This is plain data, so that the command line can list them without importing the readers.
"""

from __future__ import annotations

from typing import NamedTuple


class Option(NamedTuple):
    """An option's help. With a ``metavar`` it may be repeated, for a list or a table of A=B."""

    help: str
    metavar: str | None = None


FILE_OPTIONS = {
    "sheet": Option("The sheet of a workbook."),
    "part": Option("One of several tables on a sheet, by number or title."),
    "column": Option("The column of values."),
    "sex": Option("male, female or total."),
    "year": Option("The year of a life table, or of time 0."),
    "where": Option("Only these rows.", "COLUMN=VALUE"),
    "unit": Option("fraction, percent, 'per mille', 'per 100000' and so on."),
    "decimal": Option("The decimal mark: . or ,"),
    "dates": Option("'day first', 'month first' or 'year first'."),
    "encoding": Option("Such as cp1250."),
    "hidden": Option("read or skip a workbook's hidden rows, columns and sheets."),
    "zeros": Option("What zeros in a history of rates are: missing or values."),
}
SHOW_OPTIONS = {
    **FILE_OPTIONS,
    "first_age": Option("The first age of a life table that lists no ages."),
    "tenor": Option(
        "What a scenario's rate is for: 'one year' (so no yield curve), or 'one step'."
    ),
    "date": Option("The date of one curve among many, or 'latest'."),
    "quote": Option("A curve's values: spot, forward, 'instantaneous forward', par or discount."),
    "compounding": Option("Of a curve: yearly, half-yearly, quarterly, monthly or continuous."),
    "maturity_unit": Option("Of a curve's bare maturities: years, months, days and so on."),
    "extrapolation": Option("Beyond a curve's end: 'last forward' or smith-wilson."),
    "ufr": Option("Smith-Wilson's ultimate forward rate, such as 0.033."),
    "alpha": Option("Smith-Wilson's speed of convergence."),
    "last_liquid_point": Option("The last maturity of a curve to use, in years."),
    "horizon": Option("Show a curve extrapolated to this many years."),
    "select_rows": Option("'issue age' or 'attained age'."),
    "columns": Option("A policy file's heading for a field.", "FIELD=HEADING"),
    "codes": Option("A policy file's word for a product or a sex.", "WORD=MEANING"),
    "ignore": Option("A column of a policy file to pass over.", "HEADING"),
}
