"""Tables as files in memory, and what reading them says."""

import io

import openpyxl

from bym2core.io.source import Source
from bym2core.io.tables.reading import read_source
from bym2core.notes import Caution, as_note
from bym2core.settings import TableSettings


def read(content, **chosen):
    content = content.encode() if isinstance(content, str) else content
    return read_source(Source("table", content), TableSettings(**chosen))


def cautions(table):
    return " ".join(note for note in table.notes if isinstance(note, Caution))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(output := io.BytesIO())
    return output.getvalue()


def remedies(notes):
    return [dict(remedy.changes) for note in notes for remedy in as_note(note).remedies]
