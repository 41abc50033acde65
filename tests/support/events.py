"""Short ways to write events."""

import datetime as dt
from decimal import Decimal
from itertools import count

from riskcore.events import CallAction, Close, Collateral, Payment, Price, SettingsChange, Trade

_ids = count(1)


def date(day):
    return dt.date(2024, 1, 1) + dt.timedelta(days=day - 1)


def at(day=1, clock="10:00"):
    return dt.datetime.combine(date(day), dt.time.fromisoformat(clock))


def number(value):
    return Decimal(str(value))


def trade(buyer="A", seller="B", quantity=100, price=10, instrument="X", day=1, clock="10:00", **fields):
    fields = {"id": f"t{next(_ids)}", "time": at(day, clock)} | fields
    return Trade(
        buyer=buyer, seller=seller, quantity=number(quantity), price=number(price), instrument=instrument, **fields
    )


def price(value, instrument="X", day=1, clock="10:00"):
    return Price(time=at(day, clock), instrument=instrument, price=number(value))


def close(day, **prices):
    return Close(date=date(day), prices={name: number(value) for name, value in prices.items()})


def collateral(member, amount, day=1, clock="10:00", **fields):
    return Collateral(time=at(day, clock), member=member, amount=number(amount), **fields)


def payment(member, amount, day=1, clock="10:00", **fields):
    return Payment(time=at(day, clock), member=member, amount=number(amount), **fields)


def call_of(engine, member="A"):
    return next((call for call in engine.figures().calls if call.member == member), None)


def action(call, what, **fields):
    return CallAction(call_id=call.id, action=what, **{"by": "desk", "reason": "agreed"} | fields)


def settings(**changes):
    return SettingsChange(changes=changes)


def margins(engine):
    return {margin.member: margin for margin in engine.figures().margins}


def held(engine, member, instrument="X"):
    book = engine.book()
    return book.quantities[book.instruments.index(instrument), book.members.index(member)]


def mark(engine, instrument="X"):
    book = engine.book()
    return book.marks[book.instruments.index(instrument)]


def reasons(outcome):
    return [reject.reason for reject in outcome.rejects]


def states(outcome, kind, member=None):
    return [each.state for each in outcome.alerts if each.kind == kind and (not member or each.member == member)]
