"""Repairs to one open pyvisa-py session, for faults of its version 0.8."""

import struct
from collections.abc import Callable
from typing import Any

USB_TRANSFER_BYTES = 256 * 1024
USBTMC_MESSAGE_OUT = 1


def mend_usb_writes(device: Any, left_ms: Callable[[], int]) -> None:
    """It puts an empty transfer after each packet's worth, at which instruments stop listening."""

    def write(message: bytes) -> int:
        for start in range(0, len(message), USB_TRANSFER_BYTES):
            part = message[start : start + USB_TRANSFER_BYTES]
            tag = device._btag = device._btag % 255 + 1
            is_last = start + len(part) == len(message)
            header = struct.pack("<3BxI?3x", USBTMC_MESSAGE_OUT, tag, 255 - tag, len(part), is_last)
            transfer = header + part + bytes(-len(part) % 4)
            if device.usb_send_ep.write(transfer, left_ms()) < len(transfer):
                raise TimeoutError
        return len(message)

    device.write = write


def mend_vxi11_reads(client: Any, left_ms: Callable[[], int]) -> None:
    """It takes all the time spent so far off the timeout again at each piece of a long read."""
    read = client.device_read
    client.device_read = lambda link, count, _, *rest: read(link, count, left_ms(), *rest)
