"""What a Red Pitaya's two roles share: the connection, the clock and one region of memory."""

import re
import weakref
from typing import ClassVar

from labrc_drivers.driver import Driver
from labrc_drivers.link import Link
from labrc_drivers.manners import Manners
from labrc_drivers.options import Options
from labrc_drivers.state import Row

CLOCK_HZ = 125e6
FULL_CODE = 8192
SAMPLE_BYTES = 2
PAGE_BYTES = 4096
OUTPUT_SHARE = 0.1
"""Of the memory. The input takes 8 samples or more for each point of the output."""
PATIENCE_S = 0.3
# The 4-Input has no outputs, and the LL and TI boards have other converters.
KNOWN_BOARDS = re.compile(r"STEMlab 125-14(?!.*(Input|\bLL\b|\bTI\b))")

_roles: weakref.WeakKeyDictionary[Link, set[str]] = weakref.WeakKeyDictionary()


class Board(Driver):
    identities = r"^REDPITAYA,"
    shares_link = True
    # Whether a line end follows a block depends on the server's version.
    manners = Manners(command_end=b"\r\n", after_block="*OPC?")
    memory_queries: ClassVar[str]
    needs: ClassVar[str]

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        size = link.try_query(f"{self.memory_queries}:SIZE?", PATIENCE_S)
        if size is None:
            version = link.try_query("SYST:VERS?", PATIENCE_S) or "an unknown version"
            raise link.error(
                f"'{self.memory_queries}:SIZE?' got no answer, and the board runs {version}. "
                f"{self.needs}: update it, and start its SCPI server."
            )
        self.board_name = link.query("SYST:BRD:Name?").strip('"')
        if not KNOWN_BOARDS.match(self.board_name):
            raise link.error(
                f"'SYST:BRD:Name?' gave {self.board_name!r}, and the driver knows the converters "
                "of the two-input STEMlab 125-14 only. Add a driver for it (docs/drivers.md)."
            )
        link.name = link.name.replace(f"({self.model})", f"({self.board_name})")
        self.model = self.board_name
        start = int(self.ask_number(f"{self.memory_queries}:START?"))
        end = start + int(self.to_number(f"{self.memory_queries}:SIZE?", size))
        start += -start % PAGE_BYTES
        split = start + int((end - start) * OUTPUT_SHARE) // PAGE_BYTES * PAGE_BYTES
        if split <= start:
            raise link.error(
                f"its deep memory has {size} bytes. Reserve 2 MiB or more in its system settings."
            )
        self.output_memory, self.input_memory = range(start, split), range(split, end)
        _roles.setdefault(link, set()).add(self.role)

    @property
    def fills_both_roles(self) -> bool:
        """The trigger then stays inside the board."""
        return len(_roles[self.link]) == 2

    def stop_capturing(self) -> None:
        """A capture that someone left running would write over the memory. No query shows one."""
        self.send("ACQ:STOP", "ACQ:AXI:SOUR1:ENable OFF", "ACQ:AXI:SOUR2:ENable OFF")

    def free_memory_of(self, output: int) -> None:
        self.own_state([self.deep_generation_off(output)])
        self.send(f"SOUR{output}:AXI:RELEASE")

    def deep_generation_off(self, output: int) -> Row:
        """Another output's waveform lies in the memory that labrc is about to fill."""
        is_on = self.ask_switch(f"OUTPUT{output}:STATE?")
        return Row(
            f"Deep memory generation on OUT{output}",
            f"SOUR{output}:AXI:ENable",
            "OFF",
            f"OUT{output} is on and plays from the memory that labrc needs: switch it off.",
            command="" if is_on else "{header} {value}",
            while_live=True,
        )
