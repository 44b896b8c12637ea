"""Sizes beyond which a request is refused. docs/limits.md lists them for users."""

MAX_TEXT = 10_000
MAX_NESTING = 50
MAX_NUMBER_DIGITS = 400
MAX_EXPONENT = 1_000
MAX_TERMS = 8_000
MAX_TIME_SYMBOLS = 6
MAX_HORIZON = 10_000
MAX_MOMENT_ORDER = 6
MAX_DIGITS = 500
