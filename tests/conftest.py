import os
import signal
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
# Test workers share the cores; BLAS threads on top of them would only fight.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell starts a background job deaf to Ctrl-C, and the tests' own processes would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def sds_manners():
    """Those of a Siglent scope, whose pause between commands an emulator has no need of."""
    # NumPy must not load before the thread count above is set.
    from labrc_drivers.scopes.siglent import Sds

    real = Sds.manners
    Sds.manners = replace(real, gap_s=0.0)
    yield real
    Sds.manners = real


@pytest.fixture(scope="session")
def samples():
    """Real files from other labs. Their licences keep them out of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "samples"
    if not folder.is_dir():
        pytest.skip("../shared/samples is absent")
    return folder
