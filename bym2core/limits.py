"""The sizes past which input is refused. Each is well above national data sets."""

from bym2core.messages import InputError

UPLOAD_BYTES = 1_000 * 2**20
UNPACKED_BYTES = 4_000 * 2**20
ARCHIVE_MEMBERS = 2_000
AREAS = 1_000_000
CELL_PAIRS = 60_000_000  # A fit over time holds about a dozen arrays of this many numbers.
VERTICES = 50_000_000
LINKS = 20_000_000
CATEGORY_LEVELS = 200
COEFFICIENTS = 500
SHEET_CELLS = 100_000_000
PERIODS = 200

SMALLER_TABLE = "Keep only the columns that the model needs, or sum the rows by area."


def require_within(count: int, limit: int, what: str, fix: str) -> None:
    if count > limit:
        raise InputError(f"Too many {what}: {count:,}, and the limit is {limit:,}. {fix}")
