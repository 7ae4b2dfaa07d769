"""Bytes, arguments and results as JSON values."""

import base64
import dataclasses
import hashlib
import math
import zlib
from typing import Any

import numpy as np

from labrc_drivers import roles
from labrc_drivers.trace import Trace

FORMAT = "labrc-transcript"
FORMAT_VERSION = 1
LONGEST_TEXT_BYTES = 4096
LONGEST_PACKED_BYTES = 1 << 29
SHOWN_COMMAND_BYTES = 80

_ROLES = (roles.Awg, roles.Digitizer, roles.Laser, roles.BiasSource, roles.Attenuator)
METHODS = {name for role in _ROLES for name in dir(role) if not name.startswith("_")}
METHODS = METHODS - {"identity"} | {"check_state", "own_state"}


def command_json(message: bytes) -> Any:
    """An upload is kept as its start and a digest, which is enough to know it again."""
    if len(message) <= LONGEST_TEXT_BYTES:
        return message.decode("latin-1")
    start = message[:SHOWN_COMMAND_BYTES].decode("latin-1")
    return {"start": start, "bytes": len(message), "sha256": hashlib.sha256(message).hexdigest()}


def reply_json(reply: bytes) -> Any:
    return reply.decode("latin-1") if len(reply) <= LONGEST_TEXT_BYTES else {"zlib": _pack(reply)}


def reply_bytes(value: Any) -> bytes:
    return value.encode("latin-1") if isinstance(value, str) else _unpack(value["zlib"])


def argument_json(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"float64": _pack(value.astype("<f8").tobytes())}
    return result_json(value)


def argument_value(value: Any) -> Any:
    return np.frombuffer(_unpack(value["float64"]), "<f8") if isinstance(value, dict) else value


def result_json(value: Any) -> Any:
    if isinstance(value, Trace):
        codes = {"points": len(value.codes), "crc32": zlib.crc32(value.codes.tobytes())}
        value = dataclasses.replace(value, codes=codes)  # type: ignore[arg-type]
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: result_json(one) for key, one in value.items()}
    if isinstance(value, tuple | list):
        return [result_json(one) for one in value]
    if isinstance(value, np.generic):
        value = value.item()
    is_plain = value is None or isinstance(value, str | int)
    return value if is_plain or (isinstance(value, float) and math.isfinite(value)) else repr(value)


def _pack(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data)).decode("ascii")


def _unpack(text: str) -> bytes:
    unpacker = zlib.decompressobj()
    data = unpacker.decompress(base64.b64decode(text), LONGEST_PACKED_BYTES)
    if not unpacker.eof:
        raise ValueError("a packed reply is cut short or too long")
    return data
