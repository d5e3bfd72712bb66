"""From events' times to the header Dimtable-Not-Before.

A later time is never wrong, and only costs a wait. So every doubt about an event's time ends in "now".
"""

import math
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone
from numbers import Real

from ._sidecar import DimtableError

#: An event is often stamped before its row is committed, so this many seconds are added to its time.
MARGIN = 5.0

#: A datetime with a zone, milliseconds since 1970, or "now".
Time = datetime | float | str
Margin = float | timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_MILLISECOND = timedelta(milliseconds=1)
#: An earlier time is no event's: it is a zero that stands for none, or seconds that were taken for milliseconds.
_EARLIEST = (datetime(1980, 1, 1, tzinfo=timezone.utc) - _EPOCH) / _MILLISECOND
#: The header's years have four digits.
_LATEST = (datetime(9999, 1, 1, tzinfo=timezone.utc) - _EPOCH) / _MILLISECOND


def margin_millis(margin: Margin) -> float:
    seconds = margin.total_seconds() if isinstance(margin, timedelta) else margin
    if not isinstance(seconds, Real) or not float(seconds) >= 0:
        raise DimtableError(f"not_before_margin must be zero or more seconds, or such a timedelta, not {margin!r}")
    return 1000 * float(seconds)


def deadlines(table: str, times: Iterable[object], margin: Margin) -> list[float]:
    """Each time with the margin, in milliseconds since 1970. Infinity stands for "now"."""
    added = margin_millis(margin)
    events = (_millis(table, time) for time in times)
    # A NaN is pandas' null, and fails the comparison.
    return [millis + added if millis >= _EARLIEST else math.inf for millis in events]


def header(times: Iterable[float]) -> str:
    """The header for a batch of what `deadlines` gives."""
    latest = max(times)
    return "now" if latest >= _LATEST else (_EPOCH + math.ceil(latest) * _MILLISECOND).isoformat()


def _millis(table: str, time: object) -> float:
    if time is None or type(time).__name__ in ("NAType", "NaTType") or (isinstance(time, str) and time == "now"):
        return math.inf
    if isinstance(time, datetime):
        if time.utcoffset() is None:
            advice = "Give it one, with tzinfo or with pandas' dt.tz_localize"
            raise DimtableError(f"{table}: the not-before time {time} has no time zone. {advice}")
        return (time - _EPOCH) / _MILLISECOND
    if isinstance(time, Real) and not isinstance(time, bool):
        return float(time)
    kinds = 'a datetime with a zone, milliseconds since 1970, or "now"'
    raise DimtableError(f"{table}: the not-before time is of type {type(time).__name__}. It must be {kinds}")
