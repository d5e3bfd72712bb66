from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from ._client import Client, Description
from ._not_before import Margin, deadlines
from ._sidecar import DimtableError


@dataclass(frozen=True)
class Join:
    """The arguments of `left_join`."""

    table: str
    on: list[str]
    columns: Sequence[str] | None
    prefix: str
    not_before: str | None
    not_before_margin: Margin
    url: str | None
    retry_timeout: float

    def client(self) -> Client:
        return Client(self.url, retry_timeout=self.retry_timeout)

    def deadlines(self, times: Iterable[object]) -> list[float]:
        return deadlines(self.table, times, self.not_before_margin)

    def added_columns(self, table: Description, taken: Iterable[str], fold: Callable[[str], str] = str) -> list[str]:
        """The table's columns to add to a frame that has the names `taken`. Names clash if `fold` makes them equal."""
        all_but_key = [name for name in table.columns if name not in table.key]
        names = all_but_key if self.columns is None else list(dict.fromkeys(self.columns))
        table.check(names)
        if len(self.on) != len(table.key):
            raise DimtableError(f"{table.name}: the table's key is {list(table.key)}, but the join is on {self.on}")
        known = {fold(name): name for name in taken}
        if self.not_before is not None and fold(self.not_before) not in known:
            raise DimtableError(f'{table.name}: not_before is "{self.not_before}", but the frame has no such column')
        for name in (self.prefix + each for each in names):
            if fold(name) in known:
                advice = "Rename that, or pass columns or prefix"
                raise DimtableError(f'{table.name}: the frame has a column "{known[fold(name)]}" too. {advice}')
            known[fold(name)] = name
        return names
