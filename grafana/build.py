"""The dashboards as the JSON that Grafana loads."""

from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from grafana.market import market
from grafana.member import member
from grafana.pipeline import pipeline

FOLDER = Path(__file__).with_name("dashboards")


def built() -> dict[str, str]:
    """Returns the JSON text of each dashboard, by the name of its file."""
    encoder = JSONEncoder(sort_keys=True, indent=2)
    return {f"{board.__name__}.json": encoder.encode(board()) + "\n" for board in (market, member, pipeline)}
