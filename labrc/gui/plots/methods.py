"""How each method is drawn, in every plot."""

from typing import Any

# No method is told from another by its colour alone.
METHOD_LOOKS: dict[str, dict[str, Any]] = {
    "rrqr": {"symbol": "s"},
    "greedy": {"symbol": "o"},
    "random": {"symbol": "t1", "size": 8},
    "unshifted": {"line": "dotted"},
    "all": {"line": "dashed"},
    "input_only": {"line": "dash-dot"},
}
