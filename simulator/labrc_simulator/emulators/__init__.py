"""One simulated loop, served on loopback as SCPI instruments."""

import sys

from labrc_simulator.emulators.scopes import infiniivision, lecroy, rigol, scope, tektronix
from labrc_simulator.emulators.serving import FAMILIES, Served, serve

__all__ = ["FAMILIES", "Served", "serve"]

# These were released as modules of this package, and keep importing as that.
for _module in (infiniivision, lecroy, rigol, scope, tektronix):
    sys.modules[_module.__name__.replace(".scopes.", ".")] = _module
