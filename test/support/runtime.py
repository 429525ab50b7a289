"""Which runtime of scripts/run the tests are in, if any."""

import os
from pathlib import Path

import pytest

RUNTIME = Path(os.environ.get("AUQ_RUNTIME", ""))
needs_wheels = pytest.mark.skipif(RUNTIME.name != "wheels", reason="needs the wheel runtime")
