"""A CLD1015 that knows only the commands which labs' scripts show, and shares no emulator code."""

import socketserver
import threading
from contextlib import closing, contextmanager

import pytest

from labrc_drivers import InstrumentError
from labrc_drivers.options import Options
from labrc_drivers.registry import open_instrument
from labrc_drivers.sources import thorlabs


class SparseCld(socketserver.StreamRequestHandler):
    def handle(self):
        held, errors = self.server.held, []
        for line in self.rfile:
            replies = []
            for command in line.decode().strip().split(";"):
                header, _, value = command.lstrip(":").partition(" ")
                held["SENS3:CURR:DC:DATA"] = held["SOUR:CURR"] if held["OUTP"] == "1" else "0"
                if header == "SYST:ERR?":
                    replies.append(errors.pop() if errors else '+0,"No error"')
                elif header == "*CLS":
                    errors.clear()
                elif header.rstrip("?") not in held:
                    errors.append('-113,"Undefined header"')
                    break
                elif value:
                    held[header] = value
                else:
                    replies.append(held[header[:-1]])
            if replies:
                self.wfile.write(";".join(replies).encode() + b"\n")


@contextmanager
def sparse_cld(monkeypatch):
    """What it holds, and its driver."""
    monkeypatch.setattr(thorlabs, "FACTORY_DELAY_S", 0.0)
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), SparseCld) as server:
        server.held = {
            "*IDN": "Thorlabs,CLD1015,M00000001,2.3.0",
            "SOUR:FUNC:MODE": "CURRENT",
            "SOUR1:CURR:LIM:AMPL": "5.000000E-01",
            "SOUR:CURR": "0",
            "OUTP": "0",
            "OUTP2": "1",
            "SOUR2:TEMP": "2.500000E+01",
            "SENS2:TEMP:DATA": "2.501000E+01",
            "OUTP:PROT:KEYL:TRIP": "0",
        }
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        address = f"TCPIP::127.0.0.1::{server.server_address[1]}::SOCKET"
        try:
            with closing(open_instrument("laser", address, Options(timeout_s=20))) as laser:
                yield server.held, laser
        finally:
            server.shutdown()


def test_it_lights_and_what_could_not_be_asked_is_named(monkeypatch):
    with sparse_cld(monkeypatch) as (held, laser):
        laser.set_limit_a(0.06)
        laser.set_current_a(0.04)
        laser.set_output(True)
        assert (held["OUTP"], held["SOUR:CURR"], held["SOUR1:CURR:LIM:AMPL"]) == (
            "1",
            "0.04",
            "0.06",
        )
        unchecked = " ".join(laser.unchecked)
        assert all(name in unchecked for name in ("interlock", "OTEM", "delay", "modulation"))
        assert "key switch" not in unchecked
        laser.set_output(False)
        held["OUTP:PROT:KEYL:TRIP"] = "1"
        with pytest.raises(InstrumentError, match="key switch is locked"):
            laser.set_output(True)
        assert held["OUTP"] == "0"
