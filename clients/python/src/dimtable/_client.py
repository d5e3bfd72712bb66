import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ._keys import key_text, with_own_types
from ._not_before import MARGIN, Margin, Time, deadlines, header
from ._sidecar import DimtableError, Sidecar
from ._types import READERS, Readers, parse_type, read_value

Row = dict[str, Any]
#: A key as it is sent: its text, or that of each of its parts.
Key = str | tuple[str | None, ...] | None

BATCH_SIZE = 1000
RETRY_TIMEOUT = 120.0


@dataclass(frozen=True)
class Description:
    name: str
    #: Each column's type in Flink SQL, in the table's order.
    columns: dict[str, str]
    key: tuple[str, ...]
    policy: str = ""
    #: Absent, Wait or Source. None unless the policy is ALL, and from a sidecar that is older than that setting.
    on_miss: str | None = None

    def check(self, columns: Iterable[str]) -> None:
        """Raises where the table lacks some of these columns, and names each."""
        known = ", ".join(self.columns)
        lacking = [name for name in columns if name not in self.columns]
        if lacking:
            errors = (f'column "{name}" is not in the DimensionTable (it has {known})' for name in lacking)
            raise DimtableError(f"{self.name}: {'; '.join(errors)}")


class Client:
    """One connection to the sidecar at `url`, by default DIMTABLE_URL. It is for one thread at a time."""

    def __init__(self, url: str | None = None, *, retry_timeout: float = RETRY_TIMEOUT) -> None:
        self._sidecar = Sidecar(url, retry_timeout)

    def describe(self, table: str) -> Description:
        answer = self._sidecar.request(_path(table))
        columns = {each["name"]: each["type"] for each in answer["columns"]}
        return Description(table, columns, tuple(answer["key"]), answer["policy"], answer.get("onMiss"))

    def lookup(
        self,
        table: str,
        keys: Iterable[object],
        columns: Sequence[str] | None = None,
        *,
        not_before: Time | Iterable[Time | None] | None = None,
        not_before_margin: Margin = MARGIN,
    ) -> list[list[Row]]:
        """Each key's rows, in the keys' order. A composite key is a tuple, and a None in a key is a miss.

        `not_before` is the events' time, or a time for each key. The rows then hold every commit before that time plus
        `not_before_margin` seconds. A time is a datetime with a zone, milliseconds since 1970, or "now".
        """
        if isinstance(keys, str | bytes):
            raise TypeError("keys must be a list of keys: for one key, pass [key]")
        description = self.describe(table)
        texts = key_texts(description, with_own_types(keys))
        if not_before is None:
            times = None
        elif isinstance(not_before, Iterable) and not isinstance(not_before, str | bytes):
            times = deadlines(table, not_before, not_before_margin)
            if len(times) != len(texts):
                raise DimtableError(f"{table}: not_before has {len(times)} times for {len(texts)} keys")
        else:
            times = deadlines(table, [not_before], not_before_margin) * len(texts)
        return self._lookup(description, texts, columns, times)

    def _lookup(
        self,
        description: Description,
        keys: list[Key],
        columns: Sequence[str] | None,
        times: list[float] | None,
        readers: Readers = READERS,
    ) -> list[list[Row]]:
        """`times` has what `deadlines` gives for each key. It is None if the rows may be of any age."""
        table = description.name
        # An old sidecar would pass over the header.
        if times and description.on_miss is None and description.policy != "None":
            raise DimtableError(
                f"{table}: a not-before time needs a table that follows a publication or the binlog, on a sidecar as"
                f" new as this package, or the policy None. This table's policy is {description.policy}"
            )
        names = list(description.columns) if columns is None else columns
        description.check(names)
        types = {name: parse_type(description.columns[name]) for name in names}

        def read(row: Row) -> Row:
            result = {}
            for name, of in types.items():
                try:
                    result[name] = read_value(of, row[name], readers)
                except (KeyError, ValueError, TypeError, ArithmeticError) as error:
                    raise DimtableError(f'{table}: column "{name}" cannot be read as {of.word}: {error}') from error
            return result

        batches = (slice(at, at + BATCH_SIZE) for at in range(0, len(keys), BATCH_SIZE))
        answers = (self._ask(table, keys[batch], header(times[batch]) if times else None) for batch in batches)
        return [[read(row) for row in rows] for answer in answers for rows in answer]

    def _ask(self, table: str, keys: list[Key], not_before: str | None) -> list[list[Row]]:
        path = f"{_path(table)}/lookup"
        try:
            results: list[list[Row]] = self._sidecar.request(path, {"keys": keys}, not_before)["results"]
        except DimtableError as error:
            if error.status != 413 or len(keys) == 1:
                raise
            half = len(keys) // 2
            return self._ask(table, keys[:half], not_before) + self._ask(table, keys[half:], not_before)
        return results

    def close(self) -> None:
        self._sidecar.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def lookup(
    table: str,
    keys: Iterable[object],
    columns: Sequence[str] | None = None,
    *,
    not_before: Time | Iterable[Time | None] | None = None,
    not_before_margin: Margin = MARGIN,
    url: str | None = None,
    retry_timeout: float = RETRY_TIMEOUT,
) -> list[list[Row]]:
    """`Client.lookup` on a connection of its own."""
    with Client(url, retry_timeout=retry_timeout) as client:
        return client.lookup(table, keys, columns, not_before=not_before, not_before_margin=not_before_margin)


def key_texts(table: Description, keys: Iterable[object]) -> list[Key]:
    types = [parse_type(table.columns[name]) for name in table.key]
    texts: list[Key] = []
    for key in keys:
        parts = key if isinstance(key, tuple | list) else [key] * (len(types) if key is None else 1)
        if len(parts) != len(types):
            raise DimtableError(f"{table.name}: a key has {len(parts)} parts, but the table's is {list(table.key)}")
        try:
            text = tuple(map(key_text, table.key, types, parts))
        except ValueError as error:
            raise DimtableError(f"{table.name}: {error}") from None
        texts.append(text if len(text) > 1 else text[0])
    return texts


def _path(table: str) -> str:
    if not re.fullmatch(r"[a-z0-9][a-z0-9.-]*", table):
        raise DimtableError(f"{table!r} is no DimensionTable's name (lower-case letters, digits, - and .)")
    return f"/v1/tables/{table}"
