import pytest

from labrc_drivers import InstrumentError, registry
from labrc_drivers.driver import Driver
from labrc_drivers.options import Options
from tests.drivers.bench import emulated
from tests.drivers.panel import panel


@pytest.fixture
def chosen(monkeypatch):
    """The name of the class that a scope or AWG of this identity gets."""
    for _, driver in registry.BUILT_IN:
        monkeypatch.setattr(driver, "__init__", Driver.__init__)
    with panel() as (emulator, driver):

        def choose(identity, name=None, role="scope"):
            emulator.identity = identity + ",SERIAL,1.0"
            device = registry.open_instrument(role, driver.link.address, Options(driver=name))
            device.link.close()
            return type(device).__name__

        yield choose


@pytest.mark.parametrize(
    ("identity", "name", "driver"),
    [
        ("TEKTRONIX,DPO2024B", "tektronix", "TektronixMdo"),
        ("TEKTRONIX,LPD64", "tektronix", "TektronixMso"),
        ("RIGOL TECHNOLOGIES,DS7054", "rigol", "RigolMso5000"),
        ("RIGOL TECHNOLOGIES,DHO1074", "rigol", "RigolDho"),
        ("RIGOL TECHNOLOGIES,DS1054Z", "rigol", "RigolDs1000z"),
        ("RIGOL TECHNOLOGIES,DS1054Z", "rigol-ds1000z", "RigolDs1000z"),
        ("RIGOL TECHNOLOGIES,XY99", "rigol-mso5000", "RigolMso5000"),
        ("*IDN LECROY,WP725ZI", None, "LeCroy"),
        ("LECROY,WS3024", None, "LeCroy"),
        ("Acme,S1", "lecroy", "LeCroy"),
        ("KEYSIGHT TECHNOLOGIES,DSO-X 1202G", None, "InfiniiVision"),
        ("AGILENT TECHNOLOGIES,MSO-X 2014A", None, "InfiniiVision"),
        ("AGILENT TECHNOLOGIES,MSO-X 2024A", None, "InfiniiVision"),
        ("KEYSIGHT TECHNOLOGIES,EDUX1052G", None, "InfiniiVision"),
        ("KEYSIGHT TECHNOLOGIES,DSOS254A", None, "Infiniium"),
        ("KEYSIGHT TECHNOLOGIES,DSOX92004A", None, "Infiniium"),
        ("Agilent Technologies,DSO9054H", None, "Infiniium"),
        ("KEYSIGHT TECHNOLOGIES,MXR608A", None, "Infiniium"),
        ("TEKTRONIX,MSO24", None, "TektronixMso2"),
        ("Siglent Technologies,SDS814X HD", None, "SdsHd"),
        ("Siglent Technologies,SDS1204X-E", None, "SdsXe"),
        ("Siglent Technologies,SDS2104X Plus", "siglent-sds", "SdsHd"),
        ("Rohde&Schwarz,RTB2004", None, "RohdeSchwarz"),
        ("Rohde&Schwarz,RTM3004", None, "RohdeSchwarz"),
        ("Rohde&Schwarz,RTA4004", "rohde-schwarz", "RohdeSchwarz"),
    ],
)
def test_a_model_gets_the_line_of_its_dialect(chosen, identity, name, driver):
    assert chosen(identity, name) == driver


@pytest.mark.parametrize(
    ("identity", "name", "said"),
    [
        ("*IDN LECROY,WA224", None, "commands of lecroy are not this model's"),
        ("*IDN LECROY,9354AL", None, "commands of lecroy are not"),
        ("*IDN LECROY,WA224", "lecroy", "commands of lecroy are not"),
        ("RIGOL TECHNOLOGIES,MSO2302A", "rigol", "commands of rigol are not"),
        ("Rigol Technologies,DS1052E", "rigol-ds1000z", "commands of rigol-ds1000z are not"),
        ("TEKTRONIX,TDS 2024C", "tektronix", "commands of tektronix are not"),
        ("KEYSIGHT TECHNOLOGIES,DSOX92004A", "infiniivision", "infiniivision"),
        ("Rohde&Schwarz,RTP084", "lecroy", "lecroy"),
        ("Rohde&Schwarz,RTO", "rohde-schwarz", "commands of rohde-schwarz are not"),
        ("Rohde&Schwarz,MXO44", None, "commands of rohde-schwarz are not"),
        ("Siglent Technologies,SDS1052DL+", "siglent-sds", "commands of siglent-sds are not"),
        ("Siglent Technologies,SDS1204X-E", "siglent-sds-hd", "siglent-sds-xe, not siglent-sds-hd"),
        ("KEYSIGHT TECHNOLOGIES,DSO-X 6004A", "infiniium", "commands of infiniium are not"),
        ("RIGOL TECHNOLOGIES,DS1054Z", "rigol-dho", "line rigol-ds1000z, not rigol-dho"),
        ("TEKTRONIX,DPO2024B", "tektronix-mso", "tektronix-mdo, not tektronix-mso"),
        ("RIGOL TECHNOLOGIES,XY99", "rigol", "rigol-dho, rigol-ds1000z, rigol-mso5000"),
    ],
)
def test_no_model_gets_another_dialect_even_when_it_is_named(chosen, identity, name, said):
    with pytest.raises(InstrumentError, match=said):
        chosen(identity, name)


def test_an_older_generator_is_not_taken_for_a_trueform(chosen):
    with pytest.raises(InstrumentError, match="commands of trueform are not"):
        chosen("Agilent Technologies,33220A", "trueform", role="awg")


def test_every_line_of_a_family_of_several_can_be_named():
    for name, driver in registry.BUILT_IN:
        siblings = [
            one for other, one in registry.BUILT_IN if (other, one.role) == (name, driver.role)
        ]
        assert len(siblings) == 1 or driver in registry.LINES.values(), f"{driver} is not in LINES"


def test_a_dho1074_may_use_its_external_trigger_and_a_dho804_has_none():
    with emulated(scope="rigol-dho") as bench:
        with pytest.raises(InstrumentError, match="no external trigger"):
            bench.open("scope", trigger_channel="ext")
        bench.emulators["scope"].identity = "RIGOL TECHNOLOGIES,DHO1074,SERIAL,1.0"
        assert bench.open("scope", driver="rigol", trigger_channel="ext").model == "DHO1074"
