"""The value of one cell."""

import math
import re
from datetime import UTC, datetime

_MISSING = re.compile(r"|[-?.\u2013\u2014]+|n/?a|nat|null|none|missing|<na>|#[\w/]+[!?]?", re.IGNORECASE)
_TYPOGRAPHIC = str.maketrans("\u2212\u2013\uff0d\uff0e", "---.")
_TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_TIME_OF_DAY = re.compile(r"(?:(\d+) days?,? )?(?:(\d{1,4}):)?(\d{1,4}):(\d\d(?:[.,]\d+)?)")
_LOCAL_DATE = re.compile(r"\d{1,4}[-./]\w{1,3}[-./]\d{1,4}[ T]+(.+)")
SECONDS_A_DAY = 86_400


def number_in(cell: str, decimal: str = "") -> float | None:
    """Return a cell's number, NaN if it marks a missing value, or None if it is something else.

    `decimal` is the table's decimal mark, or '' to take either.
    """
    if decimal == "," and "." in cell and not _MISSING.fullmatch(cell.strip()):
        return None
    try:
        return float(cell if decimal == "." else cell.replace(",", ".")) if "_" not in cell else None
    except ValueError:
        cell = cell.strip()
        if (plain := cell.translate(_TYPOGRAPHIC)) != cell:
            return number_in(plain, decimal)
        return math.nan if _MISSING.fullmatch(cell) else _TRUTH.get(cell.lower())


def seconds_in(cell: str) -> float | None:
    """Return the seconds in an ISO date and time, or in a time of day after any other date or none."""
    cell = cell.strip()
    if ":" not in cell or len(cell) > 60:
        return None
    if clock := _TIME_OF_DAY.fullmatch(cell):
        days, hours, minutes = (int(part or 0) for part in clock.groups()[:3])
        return days * SECONDS_A_DAY + hours * 3600 + minutes * 60 + float(clock[4].replace(",", "."))
    try:
        moment = datetime.fromisoformat(cell)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except ValueError:
        # 01/02/2024 is ambiguous, and only the time of day is needed.
        return seconds_in(dated[1]) if (dated := _LOCAL_DATE.fullmatch(cell)) else None


def is_value(cell: str) -> bool:
    """Say whether a cell holds a number or a time, rather than text or nothing."""
    number = number_in(cell)
    return seconds_in(cell) is not None if number is None else not math.isnan(number)


def is_text(cell: str) -> bool:
    return number_in(cell) is None and seconds_in(cell) is None
