"""A small instrument with a few settings, on any transport, for tests of what drivers share."""

from contextlib import closing, contextmanager

from labrc_drivers.driver import Driver
from labrc_drivers.link import Link
from labrc_drivers.options import Options
from labrc_drivers.state import Row
from labrc_simulator.emulators.instrument import Instrument
from labrc_simulator.emulators.transports import listen
from labrc_simulator.emulators.wiring import Wiring
from labrc_simulator.rig import Rig
from labrc_simulator.truth import Truth

TRANSPORTS = ("socket", "vxi11", "vicp")
ROWS = (
    Row("Invert", "CHAN{channel}:INV", False, "Press Channel, then Invert."),
    Row("Mode", "MODE", "FIX"),
    Row("Probe", "PROB", 1.0, while_live=True),
)


class Panel(Instrument):
    identity = "Acme,P100,SN4711,1.0"
    channels = 2

    def __init__(self, transport):
        super().__init__(Wiring(Rig(Truth(), 1)))
        self.transport = transport
        self.output = self.switch("OUTPut")
        self.invert = self.switch("CHANnel#:INVert")
        self.mode = self.choice("MODE", "FIXed", "LIST")
        self.probe = self.number("PROBe", 1.0, (0.1, 100))

    def settings_sent(self):
        return [text for text in self.commands if "?" not in text and text != "*CLS"]


class PanelDriver(Driver):
    joins_queries = True

    def state_rows(self):
        return ROWS

    def read_output(self):
        return self.ask_switch("OUTP?")


@contextmanager
def panel(transport="socket", **options):
    """The emulator and its driver. Nothing should wait for the timeout, so it is long."""
    emulator, settings = Panel(transport), Options(**{"timeout_s": 60.0} | options)
    with listen(emulator) as address:
        try:
            with closing(PanelDriver(Link("The panel", address, settings), settings)) as driver:
                yield emulator, driver
        finally:
            emulator.wiring.closing.set()
