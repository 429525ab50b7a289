"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all, each in its own process."""

import argparse
import os
import platform
import subprocess
import sys
from importlib import metadata

from benchmarks.harness import ROOT

_PACKAGES = ("numpy", "scipy", "cvxopt", "opencv-python-headless", "gtsam", "g2opy")
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")


def _names() -> list[str]:
    files = sorted((ROOT / "benchmarks").glob("[a-z]*.py"))
    return [file.stem for file in files if "\ndef main(" in file.read_text(encoding="utf-8")]


def _describe_machine() -> str:
    installed = {dist.metadata["Name"].lower(): dist.version for dist in metadata.distributions()}
    versions = ", ".join(f"{name} {installed.get(name, 'absent')}" for name in _PACKAGES)
    return (
        f"{os.cpu_count()} {platform.machine()} cores, one BLAS thread; "
        f"Python {platform.python_version()}, {versions}"
    )


def main() -> int:
    """Print every table; the exit status says whether all benchmarks ran to their end."""
    names = _names()
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="any of: " + ", ".join(names))
    chosen = parser.parse_args().names or names
    if unknown := sorted(set(chosen) - set(names)):
        parser.error(f"there is no benchmark {unknown[0]}; choose from {', '.join(names)}")
    print(_describe_machine())
    failed = []
    for name in chosen:
        print(f"\n## {name}", flush=True)
        command = [sys.executable, "-c", f"from benchmarks.{name} import main; main()"]
        if subprocess.run(command, cwd=ROOT, env=os.environ | _ONE_THREAD, check=False).returncode:
            failed.append(name)
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
