"""Tell the user's command and webhook about the checks that failed, once the run is published."""

import http.client
import json
import subprocess
import urllib.request
from collections.abc import Sequence
from typing import Any

import pandas as pd

from imputation_pipeline.project import Project
from imputation_pipeline.results import is_whole_file
from imputation_pipeline.storage import Alert, Vintage

SECONDS_TO_ANSWER = 30
FILES_READ = "files_read"


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST would arrive as a GET without the alert, and at an address that the user did not choose."""

    def redirect_request(self, request: Any, body: Any, code: int, message: Any, headers: Any, address: str) -> None:
        raise ValueError(f"it answered {code} and points to {address}. If that address is right, make it the `webhook`")


def unread_files(rejected: pd.DataFrame) -> list[Alert]:
    """An alert for each file that was set aside whole. Its month is not known."""
    whole = rejected[is_whole_file(rejected)].drop_duplicates("file")
    return [
        Alert(check=FILES_READ, month="", message=f"{file} was not read: {reason.rstrip('.')}.")
        for file, reason in zip(whole.file, whole.reason, strict=True)
    ]


def line(alert: Alert) -> str:
    return f"{alert.month}: {alert.message}" if alert.month else alert.message


def send(project: Project, vintage: Vintage, command: Sequence[str], webhook: str | None) -> list[str]:
    """Gives a message for each that could not be reached. The figures are out by now, so that fails no run."""
    alert = {
        "text": "\n".join(
            [f"Vintage {vintage.number} of {project.root.name} needs a look.", *map(line, vintage.alerts)]
        ),
        "project": str(project.root),
        "vintage": vintage.number,
        "run": vintage.run,
        "alerts": [alert.model_dump() for alert in vintage.alerts],
    }
    body, failures = json.dumps(alert).encode(), []
    if command:
        try:
            subprocess.run(
                command,
                input=body,
                cwd=project.root,
                timeout=SECONDS_TO_ANSWER,
                capture_output=True,
                check=True,
            )
        except (OSError, subprocess.SubprocessError) as error:
            failures.append(f"the alert's command failed: {error}")
    if webhook:
        try:
            request = urllib.request.Request(webhook, body, {"Content-Type": "application/json"})
            urllib.request.build_opener(_NoRedirects).open(request, timeout=SECONDS_TO_ANSWER).close()
        except (OSError, ValueError, http.client.HTTPException) as error:
            failures.append(f"the alert's webhook failed: {error}")
    return failures
