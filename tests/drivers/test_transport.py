import struct
import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
import pyvisa
from pyvisa.constants import InterfaceType
from pyvisa_py.protocols.usbtmc import USBTMC

from labrc_drivers import InstrumentError, transport
from labrc_drivers.link import Link
from labrc_drivers.manners import Manners
from labrc_drivers.options import Options
from labrc_drivers.registry import open_instrument
from labrc_drivers.sources.supplies import Dp800
from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.transports import Vxi11Connection
from tests.drivers.bench import emulated
from tests.drivers.panel import Panel, panel


def offer(monkeypatch, resource):
    """Make this the only thing that VISA can open; return the addresses asked for."""
    asked = []
    resource.session, resource.close, resource.clear = 1, lambda: None, lambda: None
    manager = SimpleNamespace(open_resource=lambda address, **_: asked.append(address) or resource)
    monkeypatch.setattr(pyvisa, "ResourceManager", lambda library: manager)
    return asked


@pytest.mark.parametrize("size", [1, 52, 64, 65, 513, 262_144, 1_200_001])
def test_a_usb_write_is_whole_transfers_with_one_end_and_none_empty(size, monkeypatch):
    transfers = []
    device = USBTMC.__new__(USBTMC)
    device._btag = 253
    device.usb_send_ep = SimpleNamespace(
        wMaxPacketSize=64, write=lambda data, timeout=None: transfers.append(data) or len(data)
    )
    visalib = SimpleNamespace(sessions={1: SimpleNamespace(interface=device)})
    offer(monkeypatch, SimpleNamespace(visalib=visalib, write_raw=lambda data: device.write(data)))
    message = np.random.default_rng(size).bytes(size)
    transport.open_transport("USB0::0x1313::0x804F::M1::INSTR", Options()).write(message)
    received = b""
    for transfer in transfers:
        kind, tag, inverse, _, length, end = struct.unpack_from("<4BIB", transfer)
        assert (kind, tag ^ inverse, len(transfer) % 4) == (1, 255, 0)
        assert tag and length
        received += transfer[12 : 12 + length]
        assert end == (len(received) == size)
    assert received == message


def test_a_long_vxi11_read_in_small_pieces_keeps_its_timeout(monkeypatch):
    timeouts_ms, read = [], Vxi11Connection._read

    def slowly(self, count, timeout_ms, *rest):
        timeouts_ms.append(timeout_ms)
        time.sleep(0.001)
        return read(self, min(count, 1024), timeout_ms, *rest)

    monkeypatch.setattr(Vxi11Connection, "_read", slowly)
    data = np.random.default_rng(0).bytes(256 * 1024)
    with panel("vxi11", timeout_s=20.0) as (emulator, driver):
        emulator.on("DATA", ask=lambda call: scpi.as_block(data))
        assert driver.link.query_block("DATA?", max_bytes=len(data)).tobytes() == data
    assert len(timeouts_ms) > 256
    assert min(timeouts_ms) > 1


@pytest.mark.parametrize(
    ("address", "library", "opened"),
    [
        ("COM3", "", "COM3"),
        ("smu", "", "smu"),
        ("COM3", "@py", "ASRL3::INSTR"),
        ("/dev/ttyUSB0", "@py", "ASRL/dev/ttyUSB0::INSTR"),
    ],
)
def test_a_serial_port_under_another_name_gets_its_baud_rate(address, library, opened, monkeypatch):
    reply = iter(b"1\rrest")
    port = SimpleNamespace(
        visalib=None, interface_type=InterfaceType.asrl, read_bytes=lambda _: bytes([next(reply)])
    )
    asked = offer(monkeypatch, port)
    line = transport.open_transport(address, Options(visa_library=library, baud_rate=57600))
    assert (asked, port.baud_rate, line.read_line()) == ([opened], 57600, b"1\n")


def test_an_instrument_that_waits_for_cr_lf_is_found(monkeypatch):
    monkeypatch.setattr(Panel, "command_end", b"\r\n")
    with panel() as (emulator, driver):
        driver.link.manners = Manners(command_end=b"\r\n")
        assert driver.identity == emulator.identity
        assert driver.link.query("MODE?") == "FIX"


def test_an_instrument_with_no_idn_and_bare_carriage_returns(monkeypatch):
    with panel() as (emulator, driver):
        monkeypatch.setattr(Panel, "command_end", b"\r")
        monkeypatch.setattr(Panel, "reply_end", b"\r")
        emulator.forget("IDN")
        manners = Manners(
            command_end=b"\r", reply_end="\r", identify=lambda ask: f"Acme,{ask('MODE?')},1,2"
        )
        with closing(Link("The box", driver.link.address, Options(), manners)) as link:
            assert (link.identity, link.query("OUTP?")) == ("Acme,FIX,1,2", "0")


@pytest.mark.parametrize("serial", [True, False])
def test_two_drivers_share_a_link_until_the_last_closes(serial, monkeypatch):
    monkeypatch.setattr(Dp800, "shares_link", not serial)
    with emulated(bias="dp800") as bench:
        address = bench.resources["bias"]
        if serial:
            address = f"ASRLsocket://127.0.0.1:{address.split('::')[2]}::INSTR"
        first, second = (open_instrument("bias", address, Options(channel=n)) for n in (1, 2))
        assert first.link is second.link
        with pytest.raises(InstrumentError, match="no channel 9"):
            open_instrument("bias", address, Options(channel=9))
        first.close()
        first.close()
        assert second.read_output() is False
        second.close()
        with pytest.raises(InstrumentError, match="link is closed"):
            second.read_output()
        with closing(open_instrument("bias", address, Options())) as third:
            assert third.read_output() is False
