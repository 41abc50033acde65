"""The one route that changes a book."""

from decimal import Decimal
from typing import Any

import msgspec
from aiohttp import web

from streams.inputs.orders import UnknownMember, order
from streams.web.access import USER, open_to
from streams.web.answers import Query, answer, backend, body, latest, refusal

PATIENCE_SECONDS = 15.0
"""How long a request waits for the engine to take or reject its event."""

routes = web.RouteTableDef()
_objects = msgspec.json.Decoder(dict[str, Any], float_hook=Decimal)


@routes.post("/api/v1/events")
@open_to("operator")
async def events(request: web.Request) -> web.Response:
    """Sends an operator's event to the book under the user's name, and answers with the engine's receipt."""
    # An HTML form cannot send this type. A script of another origin would need CORS permission, which it never gets.
    if request.content_type != "application/json":
        raise refusal(web.HTTPUnsupportedMediaType, "send the event with `Content-Type: application/json`")
    admits_member = Query(request, "new_member").choice("new_member", "false", "true") == "true"
    fields = await body(request, _objects, "one event")
    if isinstance(changes := fields.get("changes"), dict):  # Money is exact, and a setting is a float.
        fields["changes"] = {name: float(value) if type(value) is Decimal else value for name, value in changes.items()}
    try:
        event = order(fields, request[USER].name, latest(request).figures, admits_member)
    except UnknownMember as error:
        raise refusal(web.HTTPUnprocessableEntity, str(error)) from None
    except (ValueError, ArithmeticError) as error:
        raise refusal(web.HTTPBadRequest, str(error)) from None
    receipt = await backend(request).submit(event, PATIENCE_SECONDS)
    if receipt.reject:
        raise refusal(web.HTTPUnprocessableEntity, receipt.reject.detail, **msgspec.structs.asdict(receipt))
    return answer(receipt)
