"""Write strokes.csv: made-up pen strokes, as a long table with a sequence column.

Every stroke starts anywhere on its path, so only the order of its steps tells its class.
"""

from pathlib import Path

import numpy as np

PATHS = {
    "clockwise": lambda turn: (np.cos(turn), -np.sin(turn)),
    "anticlockwise": lambda turn: (np.cos(turn), np.sin(turn)),
    "eight": lambda turn: (np.sin(2 * turn), np.sin(turn)),
    "infinity": lambda turn: (np.sin(turn), np.sin(2 * turn)),
}


def main() -> None:
    random = np.random.default_rng(1)
    lines = ["sequence,label,pen_x,pen_y"]
    for number, label in enumerate(np.repeat(list(PATHS), 40)):
        steps = random.integers(12, 25)
        turn = 2 * np.pi * (random.random() + np.arange(steps) / steps)
        pen = np.column_stack(PATHS[label](turn)) * random.uniform(0.7, 1.3, 2)
        pen += random.normal(0, 0.2, pen.shape)
        lines += [f"{number},{label},{x:.2f},{y:.2f}" for x, y in pen]
    Path(__file__).with_name("strokes.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
