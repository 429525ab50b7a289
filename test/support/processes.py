"""A program in its own process, with its output kept."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

from support.waiting import TIMEOUT


def find_program(name):
    """One of the package's programs: on PATH under scripts/run, in lib/ under colcon."""
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    folders = [os.environ["PATH"], *(str(Path(prefix, "lib", "auq_ros")) for prefix in prefixes)]
    path = shutil.which(name, path=os.pathsep.join(folders))
    assert path, f"{name} is not installed; run the tests through scripts/run or colcon"
    return path


class Process:
    def __init__(self, command, log, env=None, cwd=None):
        self.command = [str(word) for word in command]
        self.expected_to_end = False
        self._log = log
        with log.open("w") as output:
            self._popen = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=env,
                cwd=cwd,
            )
        self.pid = self._popen.pid

    @property
    def output(self):
        """Standard output and standard error so far."""
        return self._log.read_text(errors="replace")

    def poll(self):
        return self._popen.poll()

    def send_signal(self, number):
        self.expected_to_end = True
        self._popen.send_signal(number)

    def wait(self, timeout=TIMEOUT):
        """The exit status."""
        self.expected_to_end = True
        try:
            return self._popen.wait(timeout)
        except subprocess.TimeoutExpired:
            raise AssertionError(f"{self.command} did not end:\n{self.output}") from None

    def stop(self, signal=signal.SIGINT):
        self.send_signal(signal)
        return self.wait()

    def close(self):
        """End it kindly if possible, so that it cleans up its children and its shared memory."""
        self._popen.terminate()
        try:
            self._popen.wait(10.0)
        except subprocess.TimeoutExpired:
            self._popen.kill()
            self._popen.wait()
