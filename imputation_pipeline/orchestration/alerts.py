"""Tell the user's command and webhook about months that failed a check, once they are published."""

import http.client
import json
import subprocess
import urllib.request

from imputation_pipeline.orchestration.options import Quality
from imputation_pipeline.project import Project
from imputation_pipeline.storage import Vintage

SECONDS_TO_ANSWER = 30


def send(project: Project, quality: Quality, vintage: Vintage) -> list[str]:
    """Gives a message for each that could not be reached. The figures are out by now, so that fails no run."""
    lines = [f"{alert.month}: {alert.message}" for alert in vintage.alerts]
    alert = {
        "text": "\n".join([f"Vintage {vintage.number} of {project.root.name} needs a look.", *lines]),
        "project": str(project.root),
        "vintage": vintage.number,
        "run": vintage.run,
        "alerts": [alert.model_dump() for alert in vintage.alerts],
    }
    body, failures = json.dumps(alert).encode(), []
    if quality.command:
        try:
            subprocess.run(
                quality.command,
                input=body,
                cwd=project.root,
                timeout=SECONDS_TO_ANSWER,
                capture_output=True,
                check=True,
            )
        except (OSError, subprocess.SubprocessError) as error:
            failures.append(f"the alert's command failed: {error}")
    if quality.webhook:
        try:
            request = urllib.request.Request(quality.webhook, body, {"Content-Type": "application/json"})
            urllib.request.urlopen(request, timeout=SECONDS_TO_ANSWER).close()
        except (OSError, ValueError, http.client.HTTPException) as error:
            failures.append(f"the alert's webhook failed: {error}")
    return failures
