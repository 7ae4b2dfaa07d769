import re
import sys
from pathlib import Path

import pytest

from labrc_drivers import InstrumentError, conformance
from labrc_drivers.options import Options
from labrc_drivers.registry import driver_names, open_instrument
from labrc_simulator.emulators import FAMILIES
from tests.drivers.bench import emulated

GUIDE = Path(__file__).parents[2] / "docs" / "drivers.md"


def driver_of(role, family):
    return max((name for name in driver_names(role) if family.startswith(name)), key=len)


def test_every_emulated_family_has_a_driver_of_its_name():
    for role, families in FAMILIES.items():
        assert set(driver_names(role)) == {driver_of(role, family) for family in families}


@pytest.mark.parametrize(
    ("role", "family"), [(role, family) for role in FAMILIES for family in FAMILIES[role]]
)
def test_connecting_only_asks(role, family):
    with emulated(**{role: family}) as bench:
        device, emulator = bench.open(role, driver=driver_of(role, family)), bench.emulators[role]
        assert device.identity == emulator.identity
        device.link.query("*OPC?")
        assert {sent for sent in emulator.commands if "?" not in sent} <= {
            "HEAD 0",
            "CHDR OFF",
            ":SYST:HEAD OFF",
        }


@pytest.mark.parametrize(
    ("role", "identity", "driver"),
    [
        ("awg", "Agilent Technologies,33510B,MY1,3.03-1.19", "Trueform"),
        ("awg", "Keysight Technologies,33611A,MY1,A.02", "Trueform"),
        ("scope", "AGILENT TECHNOLOGIES,MSO-X 4154A,MY1,07.20", "InfiniiVision"),
        ("scope", "RIGOL TECHNOLOGIES,DS1104Z Plus,DS1,00.04", "RigolDs1000z"),
        ("scope", "RIGOL TECHNOLOGIES,DHO924S,D1,00.01", "RigolDho"),
        ("scope", "TEKTRONIX,MSO64B,C1,CF:91.1CT FV:1.44", "TektronixMso"),
        ("scope", "TEKTRONIX,MSO4104B,C1,CF:91.1CT FV:v3.2", "TektronixMdo"),
        ("scope", "TEKTRONIX,MDO34,C1,CF:91.1CT FV:v1.8", "TektronixMdo"),
        ("scope", "LECROY,DDA804ZI,LCRY0401N22234,9.6.0", "LeCroy"),
        ("laser", "THORLABS,ITC4020,E12345678,1.4.0/2.0.3/1.6.0", "Thorlabs"),
        ("bias", "RIGOL TECHNOLOGIES,DP831A,DP8,00.01.14", "Dp800"),
    ],
)
def test_other_models_of_a_line_find_their_driver(role, identity, driver):
    with emulated() as bench:
        bench.emulators[role].identity = identity
        assert type(bench.open(role)).__name__ == driver


@pytest.mark.parametrize(
    ("role", "at", "driver", "named"),
    [
        ("awg", "scope", None, "The AWG at .*DSO-X 3034T.*scope family infiniivision"),
        ("awg", "scope", "trueform", "DSO-X 3034T.*scope family"),
        ("awg", "awg", "afg", "33522B.*family trueform, not afg"),
        ("awg", "awg", "rigol", "no AWG driver 'rigol'. Choose from trueform, siglent, afg"),
        ("pump", "awg", None, "no role 'pump'"),
    ],
)
def test_the_wrong_instrument_is_named(role, at, driver, named):
    with emulated() as bench:
        with pytest.raises(InstrumentError, match=named):
            open_instrument(role, bench.resources[at], Options(driver=driver))
        assert set(bench.emulators[at].commands) <= {"*IDN?"}


def test_an_unknown_model_needs_its_driver_named():
    with emulated() as bench:
        bench.emulators["awg"].identity = "Acme,W12,7,1.0"
        with pytest.raises(InstrumentError, match=r"Acme,W12.*no driver knows"):
            bench.open("awg")
        assert bench.open("awg", driver="trueform").read_output() is False


def test_a_siglent_on_a_raw_socket_is_refused():
    with emulated() as bench:
        bench.emulators["awg"].identity = "Siglent Technologies,SDG2042X,1,2.01"
        with pytest.raises(InstrumentError, match="Use TCPIP::HOST::INSTR"):
            bench.open("awg")


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Make a package with entry points visible, as pip would."""

    def install(source, *entries):
        (tmp_path / "acme_bias.py").write_text(source, encoding="utf-8")
        record = tmp_path / "acme_bias-1.0.dist-info"
        record.mkdir()
        (record / "METADATA").write_text("Name: acme-bias\nVersion: 1.0\n", encoding="utf-8")
        points = "\n".join(["[labrc.drivers]", *entries])
        (record / "entry_points.txt").write_text(points, encoding="utf-8")
        monkeypatch.syspath_prepend(tmp_path)

    yield install
    sys.modules.pop("acme_bias", None)


def test_the_driver_in_the_guide_installs_and_conforms(install):
    source = re.search(r"```python\n(.*?)```", GUIDE.read_text(encoding="utf-8"), re.DOTALL)[1]
    install(source, "acme = acme_bias:AcmeBias")
    assert driver_names("bias")[-1] == "acme"
    with emulated(bias="e36300") as bench:
        bench.emulators["bias"].identity = "ACME,PS-5,17,1.0"
        bench.emulators["bias"].press("VOLT:MODE LIST")
        bias = bench.open("bias")
        conformance.check_bias(bias, min_v=0, max_v=3)
        assert bias.link.query("VOLT:MODE?") == "FIX"
        assert type(bias).__name__ == "AcmeBias"


def test_a_driver_with_no_scpi_gets_the_address_as_it_is(install):
    install(
        "from labrc_simulator.devices import SimulatedBias\n"
        "class Card(SimulatedBias):\n"
        "    role = 'bias'\n"
        "    def __init__(self, resource, options): self.resource = resource\n"
        "class Half:\n"
        "    role = 'bias'\n"
        "    def __init__(self, resource, options): pass\n",
        "card = acme_bias:Card",
        "half = acme_bias:Half",
    )
    assert open_instrument("bias", "Dev1/ao0", Options(driver="card")).resource == "Dev1/ao0"
    with pytest.raises(InstrumentError, match="Half lacks methods"):
        open_instrument("bias", "Dev1/ao0", Options(driver="half"))


def test_a_broken_package_takes_no_other_driver_with_it(install, caplog):
    install("raise RuntimeError('no licence')", "acme = acme_bias:AcmeBias")
    with emulated() as bench:
        assert bench.open("bias").read_output() is False
        assert "no licence" in caplog.text
        with pytest.raises(InstrumentError, match=r"'acme'.*does not load: no licence"):
            bench.open("bias", driver="acme")
