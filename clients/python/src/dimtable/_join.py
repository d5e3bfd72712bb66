from collections.abc import Sequence
from typing import Any, TypeVar, cast

from ._client import RETRY_TIMEOUT
from ._not_before import MARGIN, Margin, margin_millis
from ._plan import Join

Frame = TypeVar("Frame")


def left_join(
    frame: Frame,
    table: str,
    on: str | Sequence[str],
    columns: Sequence[str] | None = None,
    *,
    prefix: str = "",
    not_before: str | None = None,
    not_before_margin: Margin = MARGIN,
    url: str | None = None,
    retry_timeout: float = RETRY_TIMEOUT,
) -> Frame:
    """Adds the table's `columns` to a pandas or PySpark DataFrame: by default all but its key.

    `on` names the frame's columns, in the order of the table's key. A miss gives nulls, and a key with several rows
    gives a row for each. `prefix` goes before the name of each column that is added.

    `not_before` names the frame's column of event times. The added columns then hold every commit before a row's time
    plus `not_before_margin` seconds. A null time means now.
    """
    keys = [on] if isinstance(on, str) else list(on)
    names = [columns] if isinstance(columns, str) else columns
    if not_before is not None and not isinstance(not_before, str):
        raise TypeError(f"not_before takes the name of a column of the frame, not a {type(not_before).__name__}")
    margin_millis(not_before_margin)
    join = Join(table, keys, names, prefix, not_before, not_before_margin, url, retry_timeout)
    # Each is imported only for its own frames, since neither library need be installed.
    libraries = {each.__module__.partition(".")[0] for each in type(frame).__mro__}
    if "pyspark" in libraries:
        from ._spark import join_spark

        return cast(Frame, join_spark(cast(Any, frame), join))
    if "pandas" in libraries:
        from ._pandas import join_pandas

        return cast(Frame, join_pandas(cast(Any, frame), join))
    raise TypeError(f"left_join takes a pandas or PySpark DataFrame, not a {type(frame).__name__}")
