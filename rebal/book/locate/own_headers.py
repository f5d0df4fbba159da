"""The table `headers`, in which a book adds its own brokers' headers to those that rebal knows."""

from __future__ import annotations

from rebal.book.locate.source_table import SourceTable
from rebal.book.schema.table_schemas import SCHEMAS
from rebal.findings import name_key, suggestion
from rebal.tables.finding_log import FindingLog
from rebal.tables.headers import LABELS


def read_headers(source: SourceTable, log: FindingLog) -> tuple[tuple[str, str], ...]:
    """Pairs of what a column is read as, and a header. A cell may hold several headers, separated by `;`."""
    table, pairs = source.open(log), []
    roles = {role for schemas in SCHEMAS.values() for schema in schemas for role in schema.roles} | set(LABELS)
    for line, (role, headers) in enumerate(zip(table.texts("column", log), table.texts("header", log), strict=True)):
        if name_key(role) not in roles:
            log.error(f"No table has a column '{role}'.{suggestion(role, roles)}", table.at(line, "column"))
        pairs += [(name_key(role), header.strip()) for header in headers.split(";") if header.strip()]
    return tuple(pairs)
