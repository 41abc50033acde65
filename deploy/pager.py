"""A webhook for Alertmanager that prints each page on a line: `python pager.py HOST PORT`.

It needs only the standard library, so compose runs it as a single file.
"""

import json
import sys
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any


def line(alert: dict[str, Any]) -> str:
    """Returns one of Alertmanager's alerts as a line of text."""
    labels = alert["labels"]
    notes = alert["annotations"]
    subject = f"{labels['alertname']} book={labels.get('book', '?')}"
    if alert["status"] == "resolved":
        text = f"RESOLVED {subject}" + (f" member={labels['member']}" if "member" in labels else "")
    else:
        places = " and ".join(filter(None, [notes.get("link"), notes["runbook"]]))
        text = f"{labels['severity'].upper()} {subject}: {notes['summary']} See {places}"
    # Escaped, so that a line break in a member's name cannot pass for the start of another page.
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


class _PageHandler(BaseHTTPRequestHandler):
    """Prints the alerts of each POST, and answers each GET as a health check."""

    def do_GET(self) -> None:
        self._acknowledge()

    def do_POST(self) -> None:
        try:
            notification = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            lines = [line(alert) + "\n" for alert in notification["alerts"]]
        except (KeyError, TypeError, ValueError) as error:
            self.send_error(HTTPStatus.BAD_REQUEST, f"not a Crowdix alert: {error!a}")
            return
        print("".join(lines), end="", flush=True)
        self._acknowledge()

    def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
        """Logs nothing, since the health checks would bury the pages."""

    def _acknowledge(self) -> None:
        self.send_response(HTTPStatus.NO_CONTENT)
        self.end_headers()


if __name__ == "__main__":
    ThreadingHTTPServer((sys.argv[1], int(sys.argv[2])), _PageHandler).serve_forever()
