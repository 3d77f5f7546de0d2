"""The user's own changes to a table: columns stacked, values read as others, and rows chosen."""

from bym2core.io.tables.table import Table
from bym2core.settings import RowSettings


def edited_table(table: Table, settings: RowSettings) -> Table:
    return table
