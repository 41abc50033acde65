"""What the commands that act on a running book share: who acts and why, the book's figures, and sending an event."""

import functools
import getpass
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import click

from streams.cli.common.connection import BookAddress, kafka_options
from streams.cli.common.options import NAME, POSITIVE, Command, config_option, option, stacked
from streams.cli.common.terminal import note
from streams.errors import InputError

if TYPE_CHECKING:
    from riskcore import Engine
    from riskcore.events import Event


def login_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        raise InputError("this account has no name; give yours with --by") from None


by_option = option("--by", type=NAME, metavar="NAME", help="Who does this.  [default: your login name]")


@dataclass
class Desk:
    """An operator's access to a running book, for one command. `by` and `reason` go on each event that it sends."""

    book: BookAddress
    by: str
    reason: str
    timeout: float
    """Seconds to wait for the engine to take an event."""

    @cached_property
    def engine(self) -> "Engine":
        """A copy of the book as it was last published."""
        from streams.service.client.published import published_engine

        return self.book.read(published_engine)

    def send(self, kind: str, admits_member: bool = False, **fields: Any) -> None:
        """Checks and sends an event of type `kind`, and raises unless the engine has taken it.

        Fields that are None are left out. `admits_member` lets the event name a member that the book does not have yet.
        It warns if the event names an asset that lacks a price or a haircut.
        """
        from streams.inputs.orders import UnknownMember, order

        fields = {"type": kind, "reason": self.reason} | {
            name: value for name, value in fields.items() if value is not None
        }
        try:
            event = order(fields, self.by, self.engine.figures(), admits_member)
        except ValueError as error:
            may_be_new = isinstance(error, UnknownMember) and kind == "collateral"
            raise InputError(f"{error}{' (for its first balance, pass --new-member)' * may_be_new}") from None
        deliver(self.book, event, self.timeout)
        if asset := fields.get("asset"):
            self.engine.apply([event])
            for missing in {f"price:{asset}", f"haircut:{asset}"} & set(self.engine.figures().risk.missing_prices):
                note(
                    f"warning: it counts as nothing, since the book lacks {missing}. If that is a slip, record 0 of it"
                )


def deliver(book: BookAddress, event: "Event", timeout: float) -> None:
    """Sends an event, waits `timeout` seconds for its receipt and prints it. Raises `InputError` for a reject."""
    from streams.service.journal.receipts import submit

    receipt = book.read(lambda topics: submit(topics, event, timeout))
    if receipt.reject:
        raise InputError(f"rejected as {receipt.reject.reason}: {receipt.reject.detail}")
    click.echo(f"Taken. The figures from event {receipt.seq:,} on have it.")


def desk_options(command: Command) -> Command:
    """Adds --reason, --by, --timeout and the options for Kafka. The command gets `desk`."""

    @functools.wraps(command)
    def collect(book: BookAddress, by: str | None, reason: str, timeout: float, **arguments: Any) -> Any:
        return command(desk=Desk(book, by or login_name(), reason, timeout), **arguments)

    return stacked(
        click.option("--reason", required=True, help="Why. It goes into the journal and the alerts."),
        by_option,
        option("--timeout", type=POSITIVE, default=60.0, help="Seconds to wait for the engine."),
        kafka_options,
        config_option,
    )(collect)
