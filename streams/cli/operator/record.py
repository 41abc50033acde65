"""`crowdix record`, which records a member's payment or balance of collateral."""

import datetime as dt
import re
from decimal import Decimal

import click

from streams.cli.common.desk import Desk, desk_options
from streams.cli.common.help import Command
from streams.cli.common.options import TIME, stacked


def _amount(text: str) -> Decimal:
    if not re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text):
        raise ValueError(f"{text!r} is not a plain number such as 1500000.50")
    return Decimal(text)


_terms = stacked(
    click.argument("member"),
    click.argument("amount", type=_amount),
    click.option("--time", type=TIME, help="When, by default in the book's zone.  [default: the book's time]"),
)


@click.group()
def record() -> None:
    """Record a member's payment, or its balance of collateral."""


@record.command(cls=Command, example='record payment M7 1500000 --id WIRE-0412 --reason "On the statement"')
@_terms
@click.option("--failed", is_flag=True, help="A payment of AMOUNT has failed, so that is owed again.")
@click.option("--id", "reference", help="Its reference, such as the bank's. No two payments with one count.")
@desk_options
def payment(
    member: str, amount: Decimal, time: dt.datetime | None, failed: bool, reference: str | None, desk: Desk
) -> None:
    """MEMBER has paid AMOUNT of its losses, in the book's currency."""
    if amount < 0:
        raise click.UsageError("AMOUNT cannot be negative; for a payment that has failed, pass --failed")
    desk.send("payment", member=member, amount=amount.copy_negate() if failed else amount, time=time, id=reference)


@record.command(cls=Command, example='record balance M7 25000000 --reason "From the custodian"')
@_terms
@click.option("--asset", help="A currency or a stock.  [default: the book's currency]")
@click.option("--new-member", is_flag=True, help="MEMBER is new to the book.")
@desk_options
def balance(
    member: str, amount: Decimal, time: dt.datetime | None, asset: str | None, new_member: bool, desk: Desk
) -> None:
    """MEMBER now has AMOUNT of an asset as collateral. It is the whole balance, and not a change."""
    desk.send("collateral", new_member, member=member, amount=amount, time=time, asset=asset)
