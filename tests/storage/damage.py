"""Read damaged copies of a file. Run as a program, as a fault in HDF5 would end or hang it.

python -m tests.storage.damage FILE STEP: STEP 1 changes every byte in turn.
"""

import dataclasses
import json
import random
import re
import sys
from collections import Counter
from pathlib import Path

import numpy as np

import labrc
from labrc.exchange.file_kinds import kind_of
from labrc.storage.recording import read_recording, read_shot


def plain(value):
    if dataclasses.is_dataclass(value):
        return plain({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    if isinstance(value, dict):
        return [(key, plain(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else repr(value)


def content(path):
    if (kind := kind_of(path)) == "readout":
        return plain(labrc.load_readout(path))
    recording = read_recording(path)
    shots = [read_shot(path, number) for number in range(len(recording.shot_details))]
    return plain([kind, recording, shots])


def damaged_copies(whole, step):
    draws = random.Random(1)

    def changed(place, new):
        return (whole[:place] + new + whole[place + len(new) :])[: len(whole)]

    for place in range(0, len(whole), step):
        yield changed(place, bytes([whole[place] ^ 1 << draws.randrange(8)]))
    for place in range(0, len(whole), 8 * step):
        yield whole[:place]
        yield changed(place, draws.choice([b"\0", b"\xff"]) * draws.choice([2, 16, 512, 4096]))
    # The headers of the text heap, which have no checksum.
    place = re.search(b"GCOL", whole).start() + 16
    headers = [place - 16]
    while length := int.from_bytes(whole[place + 8 : place + 16], "little"):
        headers.append(place)
        place += 16 + -(-length // 8) * 8
    for header in headers if step == 1 else headers[:3] + headers[-2:]:
        for offset in (0, 1, 8, 9, 15):
            for new in (0, whole[header + offset] ^ 1, whole[header + offset] ^ 16, 255):
                yield changed(header + offset, bytes([new]))


def main(path, step):
    whole, right, outcomes = path.read_bytes(), content(path), Counter()
    for copy in damaged_copies(whole, step):
        path.write_bytes(copy)
        try:
            outcomes["right" if content(path) == right else "misread"] += 1
        except labrc.InputError:
            outcomes["refused"] += 1
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
