"""The channels of a National Instruments .tdms file, through npTDMS."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.formats import limits
from labrc.formats.arrays import NUMBER_KINDS, StoredArray
from labrc.formats.decoding import file_size, open_binary


@contextmanager
def open_tdms(path: Path) -> Iterator[dict[str, StoredArray]]:
    """Scaled as the file says. Where there are several groups, a name is "group/channel"."""
    with open_binary(path) as stream:
        with _reading(path):
            from nptdms import TdmsFile

            file = TdmsFile.open(stream)
            if file.file_status.incomplete_final_segment:
                raise InputError(
                    f"{path} ends within a block of data, so it was cut short or is still being "
                    "written. Close it in the program that writes it, and copy it again."
                )
            channels = [
                channel
                for group in file.groups()
                for channel in group.channels()
                if len(channel) and channel.dtype.kind in NUMBER_KINDS + "c"
            ]
        grouped = len({channel.group_name for channel in channels}) > 1
        yield {
            f"{channel.group_name}/{channel.name}" if grouped else channel.name: StoredArray(
                (len(channel),), partial(_load, path, channel), channel.properties.copy
            )
            for channel in channels
        }


def _load(path: Path, channel: Any) -> NDArray[Any]:
    limits.check_claim(path, len(channel), file_size(path))
    limits.check_memory(path, 8 * len(channel))
    with _reading(path):
        values: NDArray[Any] = channel[:]
    return values


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """npTDMS only logs some faults, such as a scale that it cannot apply, and reads on."""
    from nptdms.log import log_manager

    complaints: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        complaints.append(record.getMessage())
        return False

    loggers = list(log_manager.loggers.values())
    for logger in loggers:
        logger.addFilter(keep)
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # It has no error of its own.
        complaints.append(str(error) or type(error).__name__)
    finally:
        for logger in loggers:
            logger.removeFilter(keep)
    if complaints:
        raise InputError(
            f"{path} is cut short, damaged, or uses a part of TDMS that labrc does not read "
            f"({complaints[0]:.200}). Copy it again, or export it as CSV."
        )
