"""Small sets of sequences, and the files that users would keep them in."""

import csv
from pathlib import Path

import numpy as np

STROKES = Path(__file__).parents[2] / "data" / "strokes.toml"
SMALL = {"reservoir.nodes": 8, "reservoir.mask_fraction": 1.0, "readout.max_shift": 1}
SMALL |= {"task.name": "sequences", "readout.keep": 5, "reservoir.filter_nodes": 1.0}


def examples(counts=(8, 8, 8), names="abc", channels=2, seed=0):
    """(frames, label), sorted by class. Each class has a level of its own in every channel."""
    random = np.random.default_rng(seed)
    levels = np.cos(2.1 * np.outer(np.arange(len(counts)), np.arange(1, channels + 1)) + 1)
    return [
        ((level + 0.3 * random.normal(size=(random.integers(3, 9), channels))).round(3), name)
        for count, name, level in zip(counts, names, levels, strict=False)
        for _ in range(count)
    ]


def write_ts(path, items, kind="classLabel"):
    names = dict.fromkeys(str(label) for _, label in items) if kind == "classLabel" else ()
    lines = ["# Made up", "@problemName made", f"@{kind} true {' '.join(names)}", "@data"]
    for frames, label in items:
        lines.append(
            ":".join([*(",".join(map(str, one)) for one in frames.T.tolist()), str(label)])
        )
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def write_rows(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)
    return path


def read_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def channel_names(items):
    return [f"c{channel}" for channel in range(items[0][0].shape[1])]


def write_long(path, items):
    rows = [
        [f"s{number}", label, *step]
        for number, (frames, label) in enumerate(items)
        for step in frames.tolist()
    ]
    return write_rows(path, [["sequence", "label", *channel_names(items)], *rows])


def write_folder(path, items):
    for number, (frames, label) in enumerate(items):
        write_rows(path / label / f"{number}.csv", [channel_names(items), *frames.tolist()])
    return path


def padded(items, fill=np.nan):
    array = np.full((len(items), max(len(one) for one, _ in items), items[0][0].shape[1]), fill)
    for row, (frames, _) in zip(array, items, strict=True):
        row[: len(frames)] = frames
    return array


def labels_of(items):
    return np.array([label for _, label in items])


def options(settings):
    return [f"--set={key}={value}" for key, value in settings.items()]
