"""A webhook for Alertmanager that prints each page on a line: `python pager.py HOST PORT`.

It needs only the standard library, so compose runs it as a single file.
"""

import json
import sys
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any


def line(alert: dict[str, Any]) -> str:
    labels, notes = alert["labels"], alert["annotations"]
    subject = f"{labels['alertname']} book={labels.get('book', '?')}"
    if alert["status"] == "resolved":
        text = f"RESOLVED {subject}" + (f" member={labels['member']}" if "member" in labels else "")
    else:
        places = " and ".join(filter(None, [notes.get("link"), notes["runbook"]]))
        text = f"{labels['severity'].upper()} {subject}: {notes['summary']} See {places}"
    # A member's name must not pass for a page of its own.
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


class _PageHandler(BaseHTTPRequestHandler):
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
        """Health checks would bury the pages."""

    def _acknowledge(self) -> None:
        self.send_response(HTTPStatus.NO_CONTENT)
        self.end_headers()


if __name__ == "__main__":
    ThreadingHTTPServer((sys.argv[1], int(sys.argv[2])), _PageHandler).serve_forever()
