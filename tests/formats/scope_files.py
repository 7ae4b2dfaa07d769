"""Small binary scope files, written field by field in the order of each format's layout."""

import struct

import numpy as np


def lecroy(codes, *, order="<", trigger_times_s=(), record_type=0, second=b"", x_unit=b"S"):
    data = np.asarray(codes, f"{order}i2").tobytes()
    times = np.array([(time_s, -2e-6) for time_s in trigger_times_s], f"{order}f8").tobytes()
    fields = [
        ("16s16s2h", b"WAVEDESC", b"LECROY_2_3", 1, order == "<"),
        ("10i", 346, 0, 0, len(times), 0, 0, len(data), len(second), 0, 0),
        ("16si16s2h", b"LECROY", 1, b"", 0, 0),
        ("9i2h", len(codes), 0, 0, len(codes) - 1, 0, 1, 0, len(trigger_times_s) or 1, 1, 0, 0),
        ("4f2hf2d", 0.5, 1.0, 32000, -32000, 8, 1, 2**-20, -2e-6, 0),
        ("48s48sf16sf", b"V", x_unit, 0, b"", 0),
        ("6hf2h2fh", record_type, 0, 0, 1, 0, 0, 1, 0, 0, 1, 0, 2),
    ]
    body = b"".join(struct.pack(order + layout, *values) for layout, *values in fields)
    body += times + data + second
    return b"#9%09d" % len(body) + body


def keysight(waveforms, magic=b"AG10"):
    """Each waveform is (label, segment, time tag, {buffer type: values})."""
    size = "Q" if magic.endswith(b"03") else "I"
    body = b""
    for label, segment, tag_s, buffers in waveforms:
        points = len(next(iter(buffers.values())))
        body += struct.pack("<5if3d2i", 140, 1, len(buffers), points, 1, 0, 0, 1e-6, -2e-6, 2, 1)
        body += struct.pack("<16s16s24s16sdI", b"", b"", b"DSO-X:1", label, tag_s, segment)
        for kind, values in buffers.items():
            data = np.asarray(values, "u1" if kind == 6 else "<f4")
            layout = f"<IHH{size}"
            body += struct.pack(layout, struct.calcsize(layout), kind, data.itemsize, data.nbytes)
            body += data.tobytes()
    layout = f"<4s{size}I"
    return struct.pack(layout, magic, struct.calcsize(layout) + len(body), len(waveforms)) + body


def tektronix_wfm(frames, *, version=3, order="<", storage=0):
    """Frame `n` is triggered 0.75 n seconds after the first."""

    def pack(layout, *values):
        return struct.pack(order + layout, *values)

    frames = np.pad(np.asarray(frames, f"{order}i2"), ((0, 0), (16, 16)), constant_values=999)
    count, size = len(frames), frames[0].nbytes
    view = pack("d20sd" + ("d" if version == 3 else "I") + "2d", 1, b"", 0, 1, 50, 0)
    vertical = pack("2dI20s4d2i20x", 0.5, -1.0, 0, b"V", 0, 0, 0, 0, 0, storage) + view
    horizontal = pack("2dI20s4dI", 1e-6, -2e-6, size // 2, b"s", 0, 0, 0, 0, 0) + view
    triggers = [pack("I2di", 0, 0, 0.75 * n % 1, 1_700_000_000 + 3 * n // 4) for n in range(count)]
    curve = pack("Iih5I", 0, 0, 0, 0, 32, size - 32, size, size)
    header = pack("iI2Q2i3IiQ5I", count > 1, 1, 0, 0, 0, 0, count, 1, 1, 2, 0, 1, 1, 1, 0, 0)
    header += bytes(12 if version == 1 else 14) + 2 * vertical + 2 * horizontal + bytes(24)
    header += triggers[0] + curve + b"".join(triggers[1:]) + curve * (count - 1)
    start = (b"\x0f\x0f" if order == "<" else b"\xf0\xf0") + b":WFM#00%d" % version
    start += pack("BiBi20x32sIH", 4, 0, 2, 78 + len(header), b"", count - 1, len(header))
    return start + header + frames.astype(f"{order}i2").tobytes() + bytes(8)


def tektronix_isf(codes, name="Ch1"):
    data = np.asarray(codes, "<u2").tobytes()
    header = (
        f':WFMOUTPRE:BYT_NR 2;BIT_NR 16;ENCDG BINARY;BN_FMT RP;BYT_OR LSB;WFID "{name}, DC";'
        f'NR_PT {len(codes)};PT_FMT Y;XUNIT "s";XINCR 1.0E-6;XZERO 1.0E-6;PT_OFF 3;YUNIT "V";'
        f"YMULT 0.5;YOFF 4;YZERO 1;:CURVE #4{len(data):04}"
    )
    return header.encode() + data + b"\n"


def rigol_ds1000e(codes):
    """One channel at 1 V per division and 1 MSa/s. Code 125 is 0 V, and 25 codes are -1 V."""
    channel = struct.pack("<HihBBf4Bih", 0, 10**6, 0, 0, 0, 1.0, 0, 1, 0, 0, 10**6, 0)
    header = b"\xa5\xa5" + bytes(26) + struct.pack("<IBx", len(codes), 1) + channel + bytes(26)
    header += struct.pack("<2qf2q", 10**6, 0, 1e6, 10**6, 0)
    return header.ljust(276, b"\0") + bytes(codes)
