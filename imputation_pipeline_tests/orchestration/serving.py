"""The commands that keep running, in processes of their own."""

import re
import sys
import time
from contextlib import contextmanager

from imputation_pipeline.processes import Service

PATIENCE = 600


def eventually(found, what):
    """The first true value of a function."""
    deadline = time.monotonic() + PATIENCE
    while not (value := found()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.3)
    return value


@contextmanager
def serving(project, *arguments, ready):
    """Gives what `impute` has printed by the time that it matches `ready`."""
    command = [sys.executable, "-m", "imputation_pipeline", *arguments, "--project", project.root]
    with Service(command, project.root / "command.log") as service:
        service.wait_until(lambda: bool(re.search(ready, service.log.read_text())))
        yield service.log.read_text()
        service.process.terminate()
        assert service.process.wait(PATIENCE) == 0
