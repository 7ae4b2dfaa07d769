import contextlib
import socket
import threading

import numpy as np
import pytest
import pyvisa
from hypothesis import given
from hypothesis import strategies as st

from labrc_drivers import conformance
from labrc_simulator.emulators import FAMILIES, scpi, serve
from labrc_simulator.rig import Rig
from labrc_simulator.truth import Truth
from tests.drivers.bench import RECORD, capture, emulated, wait_until


def client(bench, role):
    """Plain pyvisa, with none of our driver code."""
    resource = pyvisa.ResourceManager("@py").open_resource(
        bench.resources[role], read_termination="\n", write_termination="\n", timeout=10_000
    )
    return bench.stack.enter_context(resource)


@pytest.mark.parametrize(
    "command",
    [
        "VOLT 1.5",
        ":source1:voltage:level:immediate:amplitude 1500mV",
        "SOUR1:VOLT:OFFS 0;AMPL +1.5E0;*WAI;OFFS 0",
        "OUTP OFF;:Volt\t1.5 VPP\r",
    ],
)
def test_a_command_has_many_spellings(command):
    with emulated() as bench:
        awg = client(bench, "awg")
        awg.write(command)
        assert awg.query("VOLT?;:SYST:ERR?") == '+1.50000000000000E+00;+0,"No error"'


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("VOLTA 1", -113),
        ("SOUR1:VOLT:OFFS 0;OUTP ON", -113),
        ("SOUR3:VOLT 1", -114),
        ("VOLT", -109),
        ("VOLT much", -104),
        ("VOLT 11", -222),
        ("TRIG:SOUR SOON", -224),
        ("*TRG", -211),
        ("DATA:ARB:DAC a,1,2,3", -222),
        ("DATA:ARB a,0,0,0,0,0,0,0,0;ARB a,0,0,0,0,0,0,0,0", 786),
    ],
)
def test_a_bad_command_queues_its_error(command, code):
    with emulated() as bench:
        awg = client(bench, "awg")
        awg.write(command)
        assert int(awg.query("SYST:ERR?").split(",")[0]) == code
        assert not bench.emulators["awg"].output_on


def test_the_error_queue_overflows():
    with emulated() as bench:
        awg = client(bench, "awg")
        awg.write(";".join(["NO"] * 25))
        codes = [int(awg.query("SYST:ERR?").split(",")[0]) for _ in range(21)]
        assert codes == [-113] * 19 + [-350, 0]


@given(data=st.binary(max_size=40), cut=st.integers(0, 70))
def test_a_block_may_hold_any_bytes_and_arrive_in_parts(data, cut):
    message = b'DATA "a;#1",' + scpi.as_block(data) + b";*OPC?\n"
    buffer = bytearray(message[: min(cut, len(message) - 1)])
    assert scpi.take_message(buffer) is None
    buffer += message[len(buffer) :]
    first, second = scpi.take_message(buffer)
    assert (first.args, first.block, second.header, buffer) == (['"a;#1"'], data, "*OPC?", b"")


@pytest.mark.parametrize(
    ("role", "family"), [(role, family) for role in FAMILIES for family in FAMILIES[role]]
)
def test_odd_parameters_never_break_an_emulator(role, family):
    """Every command that our driver sends is sent again with nonsense for parameters."""
    with emulated(**{role: family}) as bench:
        if role in ("laser", "bias"):
            bench.light()
        elif role == "attenuator":
            conformance.check_attenuator(bench.open(role), min_db=3.0)
        else:
            awg, scope = bench.playing_awg(), bench.open("scope")
            scope.configure(**RECORD)
            capture(awg, scope)
            scope.read()
        emulator = bench.emulators[role]
        headers = {text.split()[0] for text in emulator.commands} - {"*WAI", "*OPC?"}
        for header in sorted(headers):
            for odd in ("", "-1", "0", "1e999", "é", "MAX", "#10", "1,2,3", "NP,-1", "AMP,x"):
                for calls in emulator.split(f"{header} {odd}".encode("latin-1")):
                    if "?" not in header or not odd:
                        emulator.execute(calls)
        reply = emulator.execute([scpi.Call(text="*IDN?")]).reply
        assert emulator.identity.encode() in reply


@pytest.mark.parametrize("family", ["trueform", "siglent"])
def test_clients_share_the_state_and_a_stalled_one_holds_up_no_other(family):
    with emulated(awg=family) as bench:
        first, second = bench.open("awg"), client(bench, "awg")
        bench.emulators["awg"].stall(r"\*TST")
        stalled = bench.open("awg", timeout_s=30)
        thread = threading.Thread(target=ask_in_vain, args=(stalled,), daemon=True)
        thread.start()
        wait_until(lambda: "*TST?" in bench.emulators["awg"].commands)
        second.write("OUTP1 ON" if family == "trueform" else "C1:OUTP ON")
        second.query("*OPC?")
        assert first.read_output()
        second.close()
        bench.emulators["awg"].wiring.closing.set()
        thread.join()


def ask_in_vain(device):
    with contextlib.suppress(Exception):
        device.link.query("*TST?")


def test_outputs_start_off_and_the_ports_close():
    rig = Rig(Truth(), 1)
    rig.current_a = 0.05
    with serve(rig) as served:
        assert not any(served.instruments[role].output_on for role in ("awg", "laser", "bias"))
        assert rig.current_a == 0
        port = int(served.resources["awg"].split("::")[2])
        peer = socket.create_connection(("127.0.0.1", port))
        peer.sendall(b"*OPC?\n")
        assert peer.recv(9) == b"1\n"
    with peer:
        assert peer.recv(1) == b""


def test_an_unknown_family_is_refused():
    with pytest.raises(ValueError, match="Choose from trueform"), serve(Rig(Truth(), 1), awg="x"):
        pass


def test_a_siglent_clamps_in_silence_and_plays_old_data_until_told():
    with emulated(awg="siglent") as bench:
        awg, emulator = client(bench, "awg"), bench.emulators["awg"]
        awg.write("C1:SRATE MODE,TARB,VALUE,80E6")
        assert awg.query("C1:SRATE?") == "C1:SRATE MODE,TARB,VALUE,75000000Sa/s"
        assert awg.query("SYST:ERR?") == "+0, No error"
        awg.write("C1:OUTP LOAD,50")
        assert "AMP,2V,OFST,0V,HLEV,1V,LLEV,-1V" in awg.query("C1:BSWV?")
        awg.write_raw(b"C1:WVDT WVNM,a,WAVEDATA,\n\n\n\n\n")
        awg.write("C1:ARWV NAME,a")
        awg.write_raw(b"C1:WVDT WVNM,a,WAVEDATA,\0\0\0\0\0\n")
        awg.write("C1:ARWV NAME,a.bin")
        assert np.rint(32767 * emulator.shape[1]).tolist() == [0x0A0A, 0x0A0A]
        awg.write("C1:ARWV NAME,a")
        assert np.rint(32767 * emulator.shape[1]).tolist() == [0, 0, 0x0A00]


def test_an_infiniivision_sends_1000_points_until_told_and_all_only_when_stopped():
    with emulated() as bench:
        scope = client(bench, "scope")
        assert scope.query(":WAV:POIN?") == "+1000"
        assert scope.query(":WAV:POIN:MODE RAW;:WAV:POIN MAX;POIN?") == "+62500"
        assert scope.query(":STOP;:WAV:POIN?") == "+4000000"
        assert scope.query(":CHAN2:DISP 1;:ACQ:POIN?") == "2000000"


def test_a_ds1000z_limits_its_chunks_and_sets_depth_only_while_running():
    with emulated(scope="rigol") as bench:
        scope = client(bench, "scope")
        assert scope.query(":STOP;:ACQ:MDEP 1200000;:ACQ:MDEP?") == "AUTO"
        scope.write(":RUN;:ACQ:MDEP 1200000;:STOP;:WAV:MODE RAW;:WAV:STOP 250001")
        assert scope.query(":WAV:DATA?") == "#9000000000"
        assert scope.query(":WAV:PRE?").split(",")[2] == "1200"


def test_a_tektronix_labels_replies_and_blocks_on_opc_until_the_shot():
    with emulated(scope="tektronix") as bench:
        awg, scope, other = bench.playing_awg(), client(bench, "scope"), client(bench, "scope")
        assert scope.query("DAT:WID?") == ":DAT:WID 1"
        scope.write("HEAD 0;:VERB OFF;:ACQ:STOPA SEQ;STATE 1;*OPC?;STATE?")
        wait_until(lambda: other.query("TRIG:STATE?") == "REA" and bench.emulators["scope"].single)
        awg.fire()
        assert scope.read() == "1;0"


def test_a_keithley_does_not_answer_read_while_off():
    with emulated() as bench:
        bias = client(bench, "bias")
        assert bias.query(":READ?;:SYST:ERR?").startswith("803,")
        assert float(bias.query(":SOUR:VOLT:PROT 5;PROT?")) == 20


def test_an_open_interlock_puts_the_laser_out():
    with emulated() as bench:
        bench.light()
        bench.emulators["laser"].interlock_open = True
        assert bench.rig.current_a == 0
        assert client(bench, "laser").query("OUTP ON;:OUTP?;:SYST:ERR?").startswith("0;+22,")


def test_a_record_is_of_the_loop_at_its_trigger():
    with emulated() as bench:
        bench.light()
        awg, scope = bench.playing_awg(), bench.open("scope")
        scope.configure(**RECORD)
        capture(awg, scope)
        bench.open("laser").set_output(False)
        assert scope.read().volts.mean() > 0.02
        assert bench.rig.current_a == 0
