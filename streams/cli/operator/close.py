"""`crowdix close` and `crowdix correct-close`, which end a business day and correct its prices."""

import datetime as dt
import shlex
from collections.abc import Callable, Iterable
from decimal import Decimal, InvalidOperation
from typing import Any

import click
import msgspec

from riskcore.bounds import check_price, check_rate
from riskcore.events import Close, CloseCorrection
from riskcore.outputs import Alert, Reject, RejectReason
from streams.cli.common.connection import BookAddress, kafka_options
from streams.cli.common.help import command
from streams.cli.common.options import DAY, Number, config_option, option, pairs
from streams.errors import InputError


def _close_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds DATE and the options that both commands take."""
    for decorate in (
        config_option,
        option("--timeout", type=Number(min=0), default=60.0, help="Seconds to wait for the engine."),
        kafka_options,
        click.option("--rate", "rates", multiple=True, metavar="CURRENCY=RATE", help="A closing rate. Repeatable."),
        click.option(
            "--price", "prices", multiple=True, metavar="INSTRUMENT=PRICE", help="An official close. Repeatable."
        ),
        click.argument("date", type=DAY, metavar="DATE"),
    ):
        command = decorate(command)
    return command


@command(example="close 2026-05-04 --price NOKIA=4.25")
@_close_options
@click.option("--force", is_flag=True, help="Close DATE even if it has not begun.")
def close(book: BookAddress, timeout: float, force: bool, **given: Any) -> None:
    """End the business day DATE (such as 2026-05-04), and print the figures after it.

    It first waits until all input sent so far is in the journal. An instrument with no official close closes at its
    mark. A day cannot be opened again, but `crowdix correct-close` puts a wrong price right.
    """
    _send(book, _event(Close, checks=("prices",) if force else ("day", "prices"), **given), timeout)


@command("correct-close", example="correct-close 2026-05-04 --price NOKIA=4.52")
@_close_options
def correct_close(book: BookAddress, timeout: float, **given: Any) -> None:
    """Put right prices or rates of the close of DATE, and print the figures after that.

    Give each as that close should have had it. The marks and the covariance become what the right close would have
    given, and the next close pays the difference in variation margin.
    """
    _send(book, _event(CloseCorrection, **given), timeout)


def _event(
    kind: type[Close | CloseCorrection], date: dt.datetime, prices: Iterable[str], rates: Iterable[str], **more: Any
) -> Close | CloseCorrection:
    """Builds a close or a correction from the command's arguments, and checks its prices and rates."""
    try:
        by_instrument = _numbers(prices, "--price", "INSTRUMENT=PRICE, such as NOKIA=4.25")
        by_currency = _numbers(rates, "--rate", "CURRENCY=RATE, such as SEK=0.087")
        for check, what, values in ((check_price, "close", by_instrument), (check_rate, "rate", by_currency)):
            for name, value in values.items():
                check(f"the {what} of {name}:", value)
        return kind(date=date.date(), prices=by_instrument, rates=by_currency, **more)
    except ValueError as error:
        raise InputError(str(error)) from None


def _numbers(texts: Iterable[str], flag: str, form: str) -> dict[str, Decimal]:
    """Returns the numbers of a repeated NAME=NUMBER option, by name."""
    numbers: dict[str, Decimal] = {}
    for name, value in pairs(texts, flag, form).items():
        try:
            numbers[name] = Decimal(value)
        except InvalidOperation:
            raise ValueError(f"{flag} {f'{name}={value}'!r} is not {form}") from None
    return numbers


def _send(book: BookAddress, event: Close | CloseCorrection, timeout: float) -> None:
    """Sends the event and waits for the engine. Prints remarks on its prices, and then the risk figures as JSON."""
    from streams.service.client.clients import send_close

    answer = send_close(book.topics(), event, timeout)
    if isinstance(answer, Reject):
        what = "close" if isinstance(event, Close) else "correction"
        is_early = isinstance(event, Close) and "day" in event.checks and answer.reason == RejectReason.FUTURE_TIME
        hint = "; pass --force to close it all the same" if is_early else ""
        raise InputError(f"the {what} of {event.date} was rejected: {answer.detail}{hint}")
    for alert in answer.alerts:
        if alert.kind in ("close_corrected", "price_jump", "price_refused", "absolute_changes"):
            click.echo(f"crowdix: {_remark(alert, event)}", err=True)
    click.echo(msgspec.json.encode(answer.risk))


def _remark(alert: Alert, event: Close | CloseCorrection) -> str:
    """Returns a sentence about an alert that the event has raised, with the command to correct a doubtful price."""
    name = alert.instrument
    flag = ["--price", f"{name}=PRICE"] if name in event.prices else ["--rate", f"{name}=RATE"]
    correction = f"crowdix correct-close {event.date} {shlex.join(flag)}"
    if alert.kind == "price_refused":
        return (
            f"warning: {alert.detail}. The day has closed with {name} at its mark. To give another, run: {correction}"
        )
    if alert.kind == "absolute_changes":
        return f"warning: {name} closed at {alert.price:.12g}, so from now on it has absolute changes"
    move = f"from {alert.previous_price:.12g} to {alert.price:.12g}"
    if alert.kind == "close_corrected":
        return f"the close of {name} on {event.date} is corrected {move}"
    return (
        f"warning: {name} moved {move}, which is outside price_band. It was applied. If it is wrong, run: {correction}"
    )
