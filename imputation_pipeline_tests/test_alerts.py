import http.server
import threading

import pytest

from imputation_pipeline import alerts
from imputation_pipeline.project import Project
from imputation_pipeline.storage import Alert, Vintage


@pytest.mark.parametrize("status", [204, 301, 302, 303, 307, 308, 500])
def test_a_webhook_counts_as_reached_only_if_it_took_the_post(tmp_path, monkeypatch, status):
    asked = []

    class Hook(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            asked.append((self.command, self.path))
            self.send_response(status if self.path == "/hook" else 200)
            self.send_header("Location", "/moved")
            self.end_headers()

        do_GET = do_POST

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    vintage = Vintage(number=1, alerts=[Alert(check="revision", month="2024-01", message="It moved.")])
    with http.server.HTTPServer(("127.0.0.1", 0), Hook) as hook:
        threading.Thread(target=hook.serve_forever, args=(0.01,)).start()
        failures = alerts.send(Project(tmp_path), vintage, (), f"http://127.0.0.1:{hook.server_port}/hook")
        hook.shutdown()
    assert asked == [("POST", "/hook")]
    assert [str(status) in failure for failure in failures] == ([] if status == 204 else [True])
    assert ("/moved" in "".join(failures)) == (300 < status < 400)
