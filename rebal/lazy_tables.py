"""A run's tables, each worked out when it is first asked for. Most callers read three of a dozen."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, MutableMapping
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd
from numpy.typing import NDArray

Columns: TypeAlias = Mapping[str, NDArray[Any]]

if TYPE_CHECKING:  # Python accepts both bases in this order, and mypy does not
    _Tables = MutableMapping[str, pd.DataFrame]
else:

    class _Tables(MutableMapping, dict):
        pass


class LazyTables(_Tables):
    """Each maker gives its table's columns or a DataFrame, or None if the run has no such table.

    It is a dict for the programs that expect one, but keeps nothing in the dict's own storage.
    """

    def __init__(self, makers: Mapping[str, Callable[[], Columns | pd.DataFrame | None]]) -> None:
        self._makers = dict(makers)
        self._made: dict[str, Columns | pd.DataFrame | None] = {}

    def columns(self, name: str) -> Columns | pd.DataFrame | None:
        """For a writer, which needs no DataFrame. One that was handed out, and may be edited, is what counts."""
        if name not in self._made and name in self._makers:
            self._made[name] = self._makers[name]()
        return self._made.get(name)

    def __getitem__(self, name: str) -> pd.DataFrame:
        if (table := self.columns(name)) is None:
            raise KeyError(name)
        if not isinstance(table, pd.DataFrame):
            # Left to itself, pandas would look at every cell of the text columns.
            texts = {key: pd.Index(one, object, copy=False) for key, one in table.items() if one.dtype == object}
            table = self._made[name] = pd.DataFrame({**table, **texts}, copy=False)
        return table

    def __setitem__(self, name: str, table: pd.DataFrame) -> None:
        self._makers[name], self._made[name] = lambda: table, table

    def __delitem__(self, name: str) -> None:
        del self._makers[name]
        self._made.pop(name, None)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self.columns(name) is not None

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._makers if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def copy(self) -> dict[str, pd.DataFrame]:
        return dict(self.items())

    def __or__(self, other: Any) -> Any:
        return self.copy() | other

    def __ne__(self, other: object) -> bool:
        return self.copy() != other

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self.copy(),)

    def __repr__(self) -> str:
        return repr(self.copy())


def columns_of(tables: Mapping[str, pd.DataFrame], name: str) -> Columns | pd.DataFrame:
    table = tables.columns(name) if isinstance(tables, LazyTables) else None
    return tables[name] if table is None else table
