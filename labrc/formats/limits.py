"""What labrc agrees to read. A file past a limit is refused before its data is loaded."""

from pathlib import Path

from labrc.errors import InputError

MAX_FILE_BYTES = 32 * 10**9
MAX_SETTINGS_BYTES = 4 * 10**6
MAX_LINE_BYTES = 16 * 10**6
MAX_PREAMBLE_BYTES = 10**6
"""Of titles and settings above the data in a text file."""
MAX_SPREADSHEET_BYTES = 10**9
"""Of a workbook's XML, once unpacked."""
MAX_ROWS = 500_000_000
MAX_COLUMNS = 100_000
MAX_VALUES = 1_000_000_000
MAX_DEFLATE_RATIO = 1032
"""The most that deflate (zip, gzip) can pack into one byte."""


def check_shape(source: Path | str, rows: int, columns: int = 1) -> None:
    """Refuse a table or trace that is past the limits."""
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_VALUES, "values"),
    ):
        if count > limit:
            raise InputError(
                f"{source} has {count:,} {what}, and labrc reads at most {limit:,}. "
                "Save the part you need as a smaller file."
            )


def check_claim(source: Path | str, claimed_bytes: int, available_bytes: int) -> None:
    """Refuse a header that describes more data than there is."""
    if not 0 <= claimed_bytes <= available_bytes:
        raise InputError(
            f"{source} is cut short or damaged: its header calls for {claimed_bytes:,} bytes "
            f"where there is room for {available_bytes:,}. Copy or save it again."
        )


def check_memory(source: Path | str, needed_bytes: int) -> None:
    """Refuse data that this computer cannot hold."""
    if needed_bytes < 10**8:
        return
    import psutil

    free_bytes = psutil.virtual_memory().available
    if needed_bytes > free_bytes:
        raise InputError(
            f"{source} needs {needed_bytes / 1e9:.1f} GB of memory, and {free_bytes / 1e9:.1f} GB "
            "is free. Close other programs, or save the part you need as a smaller file."
        )
