"""The service as a Faust app: `faust -A crowdix.app worker`. Add agents of your own on `margins` and `alerts`."""

from riskcore.outputs import Alert, Margin
from streams.cli.service.faust_command import configured_app

__all__ = ["alerts", "app", "margins"]

app = configured_app()
margins = app.output("margins", Margin)
alerts = app.output("alerts", Alert)
