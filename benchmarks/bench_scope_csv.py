"""A 10-million-row oscilloscope CSV: `read_traces` against `pandas.read_csv`, on one thread."""

import multiprocessing
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, best_times_in_turns_s
from labrc.formats.scope import read_traces

ROWS = 10_000_000
DT_S = 2e-7


def write_export(path: Path, rows: int) -> None:
    """As a Tektronix scope saves it: a header, then time and volts with CRLF line ends."""
    random = np.random.default_rng(0)
    levels = [f"{code * 0.004:.8e}" for code in range(-128, 128)]
    with path.open("w", encoding="ascii", newline="\r\n") as file:
        file.write(f"Model,MSO64\nSample Interval,{DT_S}\nRecord Length,{rows}\n\nTIME,CH1\n")
        for start in range(0, rows, 100_000):
            codes = random.integers(256, size=100_000).tolist()
            file.writelines(
                f"{(row - rows // 2) * DT_S:.8e},{levels[code]}\n"
                for row, code in enumerate(codes, start)
            )


def peak_memory_gb(path: Path) -> float:
    """Of a new process that has read the file."""
    read_traces(path)
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e9
    if sys.platform == "linux":  # Here getrusage would carry over the parent's peak.
        status = Path("/proc/self/status").read_text(encoding="ascii", errors="ignore")
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def measure() -> Iterator[Figure]:
    import pandas

    with tempfile.TemporaryDirectory() as folder:
        large, small = Path(folder, "large.csv"), Path(folder, "small.csv")
        write_export(large, ROWS)
        write_export(small, ROWS // 10)
        np.testing.assert_allclose(
            read_traces(large)["CH1"].volts, pandas.read_csv(large, skiprows=4)["CH1"], rtol=1e-14
        )
        large_s, pandas_s, small_s = best_times_in_turns_s(
            lambda: read_traces(large),
            lambda: pandas.read_csv(large, skiprows=4),
            lambda: read_traces(small),
            turns=5,
        )
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            memory_gb = pool.submit(peak_memory_gb, large).result()
    work = "Time to read a scope CSV of 10 million rows"
    yield Figure(
        work=work,
        against="pandas.read_csv",
        value=large_s / pandas_s,
        at_most=1.5,
        detail=f"{large_s:.2f} s against {pandas_s:.2f} s",
    )
    yield Figure(
        work=work,
        against="1 million rows",
        value=large_s / small_s,
        at_most=12,
        detail=f"{large_s:.2f} s against {small_s:.2f} s",
    )
    yield Figure(
        work="Peak memory to read a scope CSV of 10 million rows",
        against="the limit",
        value=memory_gb,
        unit="GB",
        at_most=1,
    )
