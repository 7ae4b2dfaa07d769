import importlib.util
import logging
import socket
import threading
from contextlib import closing

import numpy as np
import pytest

from labrc_drivers import InstrumentError
from labrc_drivers.options import Options
from labrc_drivers.registry import open_instrument
from tests.drivers.bench import DRIVE_V, RATE_HZ, RECORD, capture, emulated, impatient, shoot

DATA_QUERY = {
    "infiniivision": r"WAV:DATA\?",
    "tektronix": r"CURV\?",
    "lecroy": r"WF\? DAT1",
}
FAULTS = {
    "stall": lambda emulator, command: emulator.stall(command),
    "drop": lambda emulator, command: emulator.drop(command),
    "cut": lambda emulator, command: emulator.cut_block(command),
    "cut by a byte": lambda emulator, command: emulator.cut_block(command, keep=0.999999),
    "late": lambda emulator, command: emulator.reply_late(command, delay_s=60),
}
SHORT_S = 1.0


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("family", DATA_QUERY)
def test_a_fault_in_a_read_is_named_and_the_next_shot_is_right(family, fault):
    with emulated(scope=family) as bench:
        bench.light()
        awg, scope = bench.playing_awg(), bench.open("scope")
        scope.configure(**RECORD)
        FAULTS[fault](bench.emulators["scope"], DATA_QUERY[family])
        capture(awg, scope)
        named = f"The scope .*{DATA_QUERY[family]}"
        with impatient(scope), pytest.raises(InstrumentError, match=named) as caught:
            scope.read()
        assert bench.resources["scope"] in str(caught.value)
        awg.upload(-DRIVE_V, RATE_HZ)
        awg.set_output(True)
        assert bench.error_v(shoot(awg, scope), -DRIVE_V) < 2e-3


def test_a_record_left_unread_by_an_aborted_run_does_not_reach_the_next():
    with emulated(scope="tektronix") as bench:
        bench.light()
        awg, first = bench.playing_awg(), bench.open("scope")
        first.configure(**RECORD)
        bench.emulators["scope"].reply_late("CURV", delay_s=60)
        capture(awg, first)
        with impatient(first), pytest.raises(InstrumentError):
            first.read()
        assert bench.emulators["scope"].unread_replies
        second = bench.open("scope")
        assert second.identity == first.identity
        second.configure(**RECORD | {"span_v": 1.6})
        assert bench.error_v(shoot(awg, second)) < 1e-3


def test_an_identity_that_comes_late_answers_no_other_query():
    with emulated(scope="tektronix") as bench:
        emulator = bench.emulators["scope"]
        emulator.unread_replies += [b"1\n", f"{emulator.identity}\n".encode()]
        assert bench.open("scope").configure(**RECORD).rate_hz == 12.5e6


@pytest.mark.parametrize("fault", ["stall", "drop"])
@pytest.mark.parametrize(
    ("family", "command"), [("trueform", "ARB:DAC"), ("siglent", "WVDT"), ("afg", "DATA EMEM")]
)
def test_a_fault_in_an_upload_is_named_and_the_next_is_right(family, command, fault):
    with emulated(awg=family) as bench:
        awg, emulator = bench.open("awg"), bench.emulators["awg"]
        emulator.interpolates = False
        FAULTS[fault](emulator, command)
        with impatient(awg), pytest.raises(InstrumentError, match=f"The AWG .*{command}"):
            awg.upload(DRIVE_V, RATE_HZ)
        awg.upload(DRIVE_V, RATE_HZ)
        awg.set_output(True)
        awg.fire()
        np.testing.assert_allclose(emulator.played_v, DRIVE_V, atol=1e-4)


def test_a_peer_that_stops_reading_does_not_block_an_upload():
    with emulated() as bench:
        awg = bench.open("awg", timeout_s=SHORT_S)
        bench.emulators["awg"].stall(r"\*WAI")
        awg.link.write("*WAI")
        with pytest.raises(InstrumentError, match="DATA #832000000<32000000 bytes>"):
            awg.link.write_block("DATA ", bytes(32_000_000))
        assert awg.read_output() is False


@pytest.mark.parametrize("fault", ["stall", "drop"])
@pytest.mark.parametrize("role", ["awg", "laser", "bias"])
def test_switching_off_survives_one_fault_and_reports_a_lasting_one(role, fault):
    with emulated() as bench:
        device, emulator = bench.open(role, timeout_s=SHORT_S), bench.emulators[role]
        emulator.output[1] = True
        getattr(emulator, fault)("OUTP")
        device.set_output(False)
        assert not emulator.output_on
        emulator.drop(once=False)
        with pytest.raises(InstrumentError, match=r"at TCPIP::127\.0\.0\.1.*dropped"):
            device.set_output(False)


def test_an_old_error_in_the_queue_does_not_stop_a_ramp_down():
    with emulated() as bench:
        bias = bench.open("bias")
        bias.link.write("NO:SUCH:COMMAND")
        bias.set_bias_v(0.5)
        assert bias.read_bias_v() == 0.5


def test_a_lost_trigger_is_an_error_and_is_not_sent_twice():
    with emulated() as bench:
        awg = bench.playing_awg()
        bench.emulators["awg"].drop(r"\*TRG")
        with pytest.raises(InstrumentError, match=r"\*TRG"):
            awg.fire()
        assert bench.emulators["awg"].played_v is None


@pytest.mark.parametrize(("role", "family"), [("bias", "keithley"), ("awg", "siglent")])
def test_after_ctrl_c_in_mid_query_the_next_query_gets_its_own_answer(role, family, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    with emulated(**{role: family}) as bench:
        device = bench.open(role)
        monkeypatch.setattr(device.link._transport, "read_line", interrupt)
        with pytest.raises(KeyboardInterrupt):
            device.link.query("*OPC?")
        assert device.read_output() is False


def test_an_on_that_ctrl_c_left_in_flight_lands_before_the_off(monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    with emulated() as bench:
        awg, emulator = bench.playing_awg(), bench.emulators["awg"]
        emulator.commands.clear()
        # The late reply keeps the instrument from reading the next command for a while.
        emulator.reply_late(r"\*TST", delay_s=0.2)
        awg.link.write("*TST?")
        monkeypatch.setattr(awg.link._transport, "read_line", interrupt)
        with pytest.raises(KeyboardInterrupt):
            awg.set_output(True)
        awg.set_output(False)
        assert [sent for sent in emulator.commands if "OUTP1 " in sent] == ["OUTP1 1", "OUTP1 0"]


@pytest.mark.parametrize(
    "address",
    ["TCPIP::127.0.0.1::{}::SOCKET", "TCPIP::127.0.0.1,{}::INSTR", "VICP::127.0.0.1,{}::INSTR"],
)
def test_a_refused_connection_is_named(address):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = address.format(deaf.getsockname()[1])
        with pytest.raises(InstrumentError, match=r"The scope at .*\*IDN\?") as caught:
            open_instrument("scope", address, Options(timeout_s=SHORT_S))
    assert address in str(caught.value)


def serve_one(server, converse):
    def run():
        with server.accept()[0] as peer:
            try:
                converse(peer)
            except OSError:
                return

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    return thread


@pytest.mark.parametrize("chatter", [b"x" * 1000, b"HTTP/1.1 400 Bad Request\r\n"])
def test_a_peer_that_never_stops_talking_is_given_up(chatter):
    def converse(peer):
        while not finished.wait(0.001):
            peer.sendall(chatter)

    finished = threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = serve_one(server, converse)
        address = f"TCPIP::127.0.0.1::{server.getsockname()[1]}::SOCKET"
        with pytest.raises(InstrumentError, match="not maker, model"):
            open_instrument("awg", address, Options(timeout_s=SHORT_S / 2))
        finished.set()
        thread.join()


@pytest.mark.parametrize("ending", [b"\r", b"\n", b"\r\n"])
def test_a_serial_keithley_with_any_line_ending(ending):
    def converse(peer):
        replies = {b"*IDN?": b"KEITHLEY INSTRUMENTS INC.,MODEL 2400,1,C30", b":OUTP?": b"1"}
        for line in peer.makefile("rb"):
            peer.sendall(replies[line.strip()] + ending)

    with socket.create_server(("127.0.0.1", 0)) as server:
        serve_one(server, converse)
        # pyserial reaches a TCP port as though it were a serial one.
        address = f"ASRLsocket://127.0.0.1:{server.getsockname()[1]}::INSTR"
        with closing(open_instrument("bias", address, Options(baud_rate=19200))) as bias:
            assert bias.read_output() and bias.read_output()


def test_another_instrument_at_the_address_after_a_fault_is_refused():
    with emulated() as bench:
        bias, emulator = bench.open("bias"), bench.emulators["bias"]
        emulator.identity = emulator.identity.replace("EMULATED", "OTHER")
        emulator.drop()
        with pytest.raises(InstrumentError, match=r"OTHER.*now answers in place of"):
            bias.read_output()


@pytest.mark.parametrize(
    ("address", "named"),
    [
        ("USB0::0x1313::0x804F::M1::INSTR", r"labrc\[usb\]"),
        ("ASRL3::INSTR", r"labrc\[serial\]"),
        ("VICP::127.0.0.1::INSTR", r"labrc\[vicp\]"),
        ("GPIB0::24::INSTR", "gpib-ctypes"),
        ("not an address", "no VISA address"),
    ],
)
def test_a_missing_link_package_is_named(address, named, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InstrumentError, match=named):
        open_instrument("bias", address, Options())


def test_a_missing_vendor_visa_is_named(tmp_path):
    options = Options(visa_library=str(tmp_path / "visa.so"))
    with emulated() as bench, pytest.raises(InstrumentError, match=r"visa\.so.*does not load"):
        open_instrument("bias", bench.resources["bias"], options)


def test_closing_one_instrument_leaves_the_others_open():
    with emulated() as bench:
        laser, bias = bench.open("laser"), bench.open("bias")
        laser.close()
        assert bias.read_output() is False
        with pytest.raises(InstrumentError, match="link is closed"):
            laser.read_output()


def test_the_conversation_is_logged_without_its_blocks(caplog):
    with emulated() as bench, caplog.at_level(logging.DEBUG, "labrc.scpi"):
        awg, scope = bench.playing_awg(), bench.open("scope")
        scope.configure(**RECORD)
        capture(awg, scope)
        scope.read()
    assert "> SOUR1:DATA:ARB:DAC LABRC,#3800<800 bytes>" in caplog.text
    assert '< +0,"No error"' in caplog.text
    assert "< <block of " in caplog.text
