"""Time shifts, column selection and the ridge readout. docs/method.md has the mathematics.

Names load on first use, so that importing the package costs no SciPy, numba or scikit-learn.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from labrc.analysis.checks import METHODS
    from labrc.analysis.checks import check_analysis as check_analysis
    from labrc.analysis.compare import analyse
    from labrc.analysis.compare import validation_nrmse as validation_nrmse
    from labrc.analysis.ranking import rank_columns
    from labrc.analysis.results import Analysis, MethodResult
    from labrc.analysis.results import Curves as Curves
    from labrc.analysis.rows import Rows
    from labrc.analysis.transformer import ShiftSelector

__all__ = [
    "METHODS",
    "Analysis",
    "MethodResult",
    "Rows",
    "ShiftSelector",
    "analyse",
    "rank_columns",
]
if importlib.util.find_spec("sklearn") is None:
    # So that `import *` and `help` work without the extra.
    __all__.remove("ShiftSelector")

_MODULES = {
    "METHODS": "checks",
    "check_analysis": "checks",
    "analyse": "compare",
    "validation_nrmse": "compare",
    "rank_columns": "ranking",
    "Analysis": "results",
    "Curves": "results",
    "MethodResult": "results",
    "Rows": "rows",
    "ShiftSelector": "transformer",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
