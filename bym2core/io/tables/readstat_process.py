"""A program that turns a Stata, SAS or SPSS file on standard input into an Arrow stream on standard output.

A damaged file can crash pyreadstat's C library, so it runs in a process of its own. Its arguments are the name of
pyreadstat's function, the most cells to read, and perhaps an encoding.
"""

import io
import json
import re
import sys
from typing import Any

WRONG_ENCODING, TOO_LARGE, NOT_INSTALLED = 10, 11, 12


def main(reader: str, most_cells: str, encoding: str | None = None) -> int:
    try:
        import pyarrow as pa
        import pyreadstat
    except ImportError:
        return NOT_INSTALLED
    content = sys.stdin.buffer.read()

    def read(**options: Any) -> Any:
        return getattr(pyreadstat, reader)(io.BytesIO(content), encoding=encoding, **options)

    try:
        # The codes that stand for missing values are listed only when they are not applied.
        declared = read(metadataonly=True, **({"user_missing": True} if reader == "read_sav" else {}))[1]
        if (declared.number_rows or 0) * declared.number_columns > int(most_cells):
            return TOO_LARGE
        frame, about = read()
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeError) or re.search("encoding|character set|byte sequence", str(error)):
            return WRONG_ENCODING
        raise
    details = {
        "formats": about.original_variable_types,
        "labels": {name: list(labels.items()) for name, labels in about.variable_value_labels.items()},
        "with_missing_codes": list(declared.missing_ranges),
    }
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata({"details": json.dumps(details)})
    with pa.ipc.new_stream(sys.stdout.buffer, table.schema) as stream:
        stream.write_table(table)
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
