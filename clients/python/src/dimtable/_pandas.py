import pandas as pd

from ._client import Key, Row, key_texts
from ._keys import with_own_types
from ._plan import Join
from ._types import parse_type

# Types with a null of their own: otherwise one miss would turn every integer into a float.
_DTYPES = {
    "TINYINT": "Int8",
    "SMALLINT": "Int16",
    "INT": "Int32",
    "BIGINT": "Int64",
    "FLOAT": "float64",
    "DOUBLE": "float64",
    "BOOLEAN": "boolean",
    "STRING": "string",
    "TIMESTAMP": "datetime64[us]",
    "TIMESTAMP_LTZ": "datetime64[us, UTC]",
}


def join_pandas(frame: pd.DataFrame, join: Join) -> pd.DataFrame:
    with join.client() as client:
        description = client.describe(join.table)
        names = join.added_columns(description, frame.columns)
        # Keys are told apart by their texts, since Python takes True, 1 and 1.0 for one value.
        keys = key_texts(description, zip(*(parts_of(frame[name]) for name in join.on), strict=True))
        distinct = list(dict.fromkeys(keys))
        times = None if join.not_before is None else _latest(keys, join.deadlines(frame[join.not_before]))
        found = dict(zip(distinct, client._lookup(description, distinct, names, times), strict=True))
    miss: list[Row] = [dict.fromkeys(names)]
    pairs = [(place, row) for place, key in enumerate(keys) for row in found[key] or miss]
    joined = frame.iloc[[place for place, _ in pairs]].copy()
    for name in names:
        dtype = _DTYPES.get(parse_type(description.columns[name]).kind, "object")
        joined[join.prefix + name] = pd.Series([row[name] for _, row in pairs], dtype=dtype).array
    return joined


def _latest(keys: list[Key], times: list[float]) -> list[float]:
    """The time of each distinct key. Its rows share one answer, which must be fresh enough for the latest of them."""
    latest: dict[Key, float] = {}
    for key, time in zip(keys, times, strict=True):
        latest[key] = max(time, latest.get(key, time))
    return list(latest.values())


def parts_of(column: "pd.Series") -> list[object]:
    values = zip(with_own_types(column), column.isna().tolist(), strict=True)
    return [None if absent else value for value, absent in values]
