"""Small files in the layouts of LabVIEW, Yokogawa, GW Instek, Hantek and Siglent."""

import struct

import numpy as np

CODES = [3, 14, -15, 9, -26, 5, 35, -8]
VOLTS = [code / 50 for code in CODES]


def labview(*starts_s, x_columns="One", delta_x="0.002000", samples=8, dimension="Time"):
    """A block of the channels "in" and "out" for each start."""
    lines = ["LabVIEW Measurement\t", "Writer_Version\t2", "Separator\tTab", "Decimal_Separator\t."]
    lines += [f"X_Columns\t{x_columns}", "***End_of_Header***\t"]
    gap = "\t\t" if x_columns == "Multi" else "\t"
    for start_s in starts_s or (0.5,):
        settings = {
            "Samples": (samples, samples),
            "Y_Unit_Label": ("Volts", "mV"),
            "X_Dimension": (dimension, dimension),
            "X0": (start_s, start_s),
            "Delta_X": (delta_x, delta_x),
        }
        lines += ["\t", "Channels\t2\t\t"]
        lines += [f"{key}\t{first}{gap}{second}\t" for key, (first, second) in settings.items()]
        lines += ["***End_of_Header***\t\t\t"]
        lines += ["X_Value\tin\t" + "X_Value\t" * (x_columns == "Multi") + "out\tComment"]
        for row, volts in enumerate(VOLTS):
            time = "" if x_columns == "No" else f"{start_s + 0.002 * row:.6f}"
            again = f"{time}\t" * (x_columns == "Multi")
            lines.append(f"{time}\t{volts:.6f}\t{again}{-1000 * volts:.6f}")
    return "\r\n".join([*lines, ""])


def yokogawa(*, with_times, blocks=1, length=8):
    settings = {
        "BlockNumber": f"{blocks} ,{blocks} ",
        "TraceName": '"in   ","out  "',
        "BlockSize": f"{length} ,{length} ",
        "VUnit": '"V  ","mV "',
        "HResolution": "2.0E-03 ,2.0E-03 ",
        "HOffset": "5.0E-01 ,5.0E-01 ",
        "HUnit": '"s  ","s  "',
        "Time": '"10:20:30.4","10:20:30.4"',
    }
    lines = ['"Header Size"  ,10', '"Model Name"   ,"DLM3000  "']
    lines += [f'"{key}"   ,{values}' for key, values in settings.items()] + [""]
    for row, volts in enumerate(VOLTS):
        time = f"{0.5 + 0.002 * row:.4E}" if with_times else "  "
        lines.append(f"{time}, {volts:.3E}, {-1000 * volts:.3E},")
    return "\r\n".join([*lines, ""])


def gwinstek(*, with_times):
    """Two channels, at 0.5 V and 2 V a division."""
    settings = {
        "Memory Length": (8, 8),
        "Source": ("CH1", "CH3"),
        "Vertical Units": ("V", "V"),
        "Vertical Scale": ("5.000E-01", "2.000E+00"),
        "Vertical Position": ("1.000E+00", "0.000E+00"),
        "Horizontal Scale": ("1.000E-01", "1.000E-01"),
        "Sampling Period": ("2.000E-03", "2.000E-03"),
        "Waveform Data": ("", ""),
    }
    lines = ["Format,1.0B,"] + [f"{key},{a},{key},{b}," for key, (a, b) in settings.items()]
    for row, (code, volts) in enumerate(zip(CODES, VOLTS, strict=True)):
        time = f"{0.5 + 0.002 * row:e}"
        detail = f"{time},{volts:.2e},{time},{4 * volts:.2e},"
        lines.append(detail if with_times else f"{code}, ,{code}, ,")
    return "\r\n".join([*lines, ""])


def hantek(label, factor):
    header = f"#timebase=400000000000(ps)\n,#voltbase=500000({label})\n#size=8\n"
    return header + "".join(
        f"{0.5 + 0.002 * row:.5E},{factor * volts:.3f}\n" for row, volts in enumerate(VOLTS)
    )


def siglent(version, *, wide=False, codes_per_div=30, divisions=10):
    """CH2 alone, at 500 mV a division, 200 mV of offset and 500 Sa/s. Unset words hold junk.

    From version 1 on it has a probe of 10. Version 3 is the first to state `codes_per_div`.
    """

    def quantity(value, power_of_1000=0):
        unit = struct.pack("<7i", 0, 1, 1, 0, 1, 0, 1) if version >= 2 else b"\x70\xac\x35\x31"
        return struct.pack("<di", value, 8 + power_of_1000) + unit

    def pack(layout, *values):
        return struct.pack(f"<{layout}", *values)

    timebase = quantity(16 / divisions, -1) + quantity(0) + pack("I", 8) + quantity(0.5, 1)
    scale, offset = quantity(500, -1), quantity(200, -1)
    if version < 1:
        step, first, at, size = {
            0.1: (0x7C, 0x90, 0xA84, 0x8A60),
            0.2: (0xA4, 0xB4, 0xDB8, 0x932C),
        }[version]
        fields = {0x44 + step: pack("I", 1), first + step: scale + offset, at: timebase}
    else:
        start = {1: b"", 4: pack("2I", 4, 0x1000)}.get(version, pack("I", version))
        channels = pack("4I", 0, 1, 0, 0) + 4 * scale + 4 * offset + bytes(4 * 17)
        rest = pack("I", 0) + quantity(1) + pack("4d", *[10] * 4) + pack("B7x", wide)
        if version >= 3:
            rest += pack("5I", divisions, *[codes_per_div] * 4)
        fields, size = {0: start + channels + timebase + rest}, 0x1000 if version == 4 else 0x800
    header = bytearray(size)
    for place, content in fields.items():
        header[place : place + len(content)] = content
    codes = np.array(CODES) + 128
    return bytes(header) + ((codes * 256).astype("<u2") if wide else codes.astype("u1")).tobytes()
