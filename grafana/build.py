"""The dashboards as the JSON that Grafana loads."""

from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from grafana.market import market
from grafana.member import member
from grafana.pipeline import pipeline

FOLDER = Path(__file__).with_name("dashboards")


def built() -> dict[str, str]:
    """Each file's text, by its name."""
    encoder = JSONEncoder(sort_keys=True, indent=2)
    return {f"{board.__name__}.json": encoder.encode(board()) + "\n" for board in (market, member, pipeline)}
