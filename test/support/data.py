"""Where the checkout and the public data sets are."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def data_path(relative=""):
    """A file or folder of the data sets; the test is skipped if it is absent."""
    path = Path(os.environ.get("AUQ_DATA") or ROOT.parent / "shared" / "data") / relative
    if not path.exists():
        pytest.skip(f"needs the data set {path}; AUQ_DATA names the data folder")
    return path
