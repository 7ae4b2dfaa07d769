"""A long trace through a driver, against a bare socket read and the conversion to volts.

Both sides ask the same emulated Rigol MSO5000 for the same block, which is built beforehand so
that the emulator's own work does not dilute the ratio.
"""

import socket
from collections.abc import Iterator
from contextlib import closing

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import Figure, best_times_in_turns_s
from labrc_drivers.options import Options
from labrc_drivers.registry import open_instrument
from labrc_simulator.emulators import serve
from labrc_simulator.emulators.scpi import as_block
from labrc_simulator.rig import Rig
from labrc_simulator.truth import Truth

POINTS = 10_000_000
RATE_HZ = 10e6
HEADER_BYTES = 11


def bare_read(peer: socket.socket, volts_per_code: float, offset_v: float) -> NDArray[np.float64]:
    peer.sendall(b":WAV:DATA?\n")
    reply = np.empty(HEADER_BYTES + POINTS + 1, np.uint8)
    rest = reply.data
    while rest:
        rest = rest[peer.recv_into(rest) :]
    volts = np.multiply(reply[HEADER_BYTES:-1], volts_per_code, dtype=np.float64)
    volts += offset_v
    return volts


def compare(name: str, codes: NDArray[np.uint8]) -> Figure:
    with serve(Rig(Truth(), 1), scope="rigol-mso5000") as served:
        block, emulator = as_block(codes.tobytes(), 9), served.instruments["scope"]
        emulator.arming_s = 0.0
        emulator.on("WAVeform:DATA", ask=lambda call: block)
        emulator.on("WAVeform:PREamble", ask=lambda call: f"0,2,0,1,{1 / RATE_HZ},0,0,0.01,5,128")
        _, host, port, _ = served.resources["scope"].split("::")
        with (
            closing(open_instrument("awg", served.resources["awg"], Options())) as awg,
            closing(open_instrument("scope", served.resources["scope"], Options())) as scope,
            socket.create_connection((host, int(port))) as peer,
        ):
            awg.upload(np.zeros(8), 1e6)
            duration_s = (POINTS - 2) / RATE_HZ
            scope.configure(duration_s=duration_s, min_rate_hz=RATE_HZ, span_v=1, centre_v=0)
            scope.arm()
            assert scope.is_armed()
            awg.fire()
            assert np.allclose(scope.read().volts, bare_read(peer, 0.01, -1.33), rtol=0, atol=1e-12)
            driver_s, bare_s = best_times_in_turns_s(
                lambda: scope.read().volts, lambda: bare_read(peer, 0.01, -1.33), turns=8, repeats=2
            )
    return Figure(
        work=f"time to read 10 million points of {name}",
        against="a bare socket and the conversion to volts",
        value=driver_s / bare_s,
        at_most=2.0,
        detail=f"{1e3 * driver_s:.0f} ms against {1e3 * bare_s:.0f} ms",
    )


def measure() -> Iterator[Figure]:
    yield compare("random bytes", np.random.default_rng(1).integers(1, 255, POINTS, np.uint8))
    yield compare("line feeds", np.full(POINTS, 10, np.uint8))
