"""The committed dashboards, read as Grafana would read them."""

import json

from grafana.build import FOLDER

DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))}


def queries(book, member):
    """Each query by (dashboard, panel, legend), with its variables filled in."""
    return {
        (name, panel["title"], target["legendFormat"]): target["expr"]
        .replace("$book", book)
        .replace("${member:doublequote}", json.dumps(member))
        .replace("$__rate_interval", "1m")
        for name, dashboard in DASHBOARDS.items()
        for panel in dashboard["panels"]
        for target in panel["targets"]
    }
