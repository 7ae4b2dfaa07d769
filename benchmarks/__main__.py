"""`python -m benchmarks [NAME ...]` prints each figure beside its target."""

import importlib
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent


def print_figures(name: str) -> bool:
    all_met = True
    for figure in importlib.import_module(f"benchmarks.bench_{name}").measure():
        bounds = ((">=", figure.at_least), ("<=", figure.at_most))
        target = ", ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
        verdict = f" (target {target}: {'met' if figure.met else 'MISSED'})" if target else ""
        print(
            f"{name}: {figure.work} | {figure.against} | {figure.value:.3g} {figure.unit}{verdict}"
            f" {figure.detail}",
            flush=True,
        )
        all_met &= figure.met
    return all_met


def main(names: list[str]) -> int:
    known = sorted(path.stem.removeprefix("bench_") for path in FOLDER.glob("bench_*.py"))
    if unknown := set(names) - set(known):
        sys.exit(f"No benchmark {', '.join(sorted(unknown))}. Choose from {', '.join(known)}.")
    if len(names) == 1:
        return 0 if print_figures(names[0]) else 1
    # A process each, so that one's memory and threads do not colour the next.
    return max(
        subprocess.call([sys.executable, "-m", "benchmarks", name], cwd=FOLDER.parent)
        for name in names or known
    )


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
