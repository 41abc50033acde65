"""The state machine. The same events in the same order give the same output, bit for bit, in batches of any size."""

import datetime as dt
import decimal
import math
from collections.abc import Callable, Collection, Iterable
from operator import attrgetter
from typing import Any, Self

import msgspec
import numpy as np

from riskcore import snapshot
from riskcore.book import Book
from riskcore.calendar import Zone, moment
from riskcore.events import LAST_YEAR, Clock, Close, Collateral, Event, Price, SettingsChange, Trade, Unreadable
from riskcore.kernel import Kernel, defined
from riskcore.kernel.arrays import Arrays
from riskcore.ledger import EXACT
from riskcore.marks import Mark
from riskcore.outputs import Figures, Margin, Outcome, Refusal, Reject, RejectReason, Risk, excerpt
from riskcore.register import Leg, Legs, Register
from riskcore.settings import Settings
from riskcore.state import State
from riskcore.watch import alert

MAX_DAYS_DATED_AHEAD = 14
_END_OF_TIME = dt.datetime(LAST_YEAR + 1, 1, 1, tzinfo=dt.UTC).timestamp()
_MAX_TAPE = 100_000


class Engine:
    """One book. Give it events with `apply`, and read it with `figures`."""

    def __init__(self, settings: Settings | None = None) -> None:
        self._adopt(State(Settings().changed(msgspec.structs.asdict(settings or Settings()))), None)

    @classmethod
    def restore(cls, data: bytes) -> Self:
        """The engine that gave this `snapshot`. Raises ValueError if the bytes are none."""
        engine = cls.__new__(cls)
        engine._adopt(*snapshot.decode(data))
        return engine

    def snapshot(self, trades: bool = True) -> bytes:
        """Everything the engine remembers. Its size follows the open book, not the history.

        Without `trades` it is small and quick. That copy margins the same, but knows no trade by its id.
        """
        state = self._state if trades else msgspec.structs.replace(self._state, register=Register())
        return snapshot.encode(state, self._kernel.arrays)

    def _adopt(self, state: State, arrays: Arrays | None) -> None:
        self._state, self._kernel = state, Kernel(arrays)
        self._zone = Zone(self.settings.timezone)
        self._outcome = Outcome()
        self._received = math.inf
        self._handlers: dict[type, Callable[[Any], None]] = {
            Trade: self._on_trade,
            Price: self._on_price,
            Close: self._on_close,
            Collateral: self._on_collateral,
            Clock: self._on_clock,
            SettingsChange: self._on_settings,
            Unreadable: self._on_unreadable,
        }
        if arrays is None:
            self._rebuild()
            self._judge_now()
            self._kernel.take_peak()

    @property
    def settings(self) -> Settings:
        return self._state.settings

    @property
    def seq(self) -> int:
        """How many events have been read, rejected ones too."""
        return self._state.seq

    def apply(
        self,
        events: Iterable[Event | Unreadable],
        origin: Callable[[int], str] = "event {}".format,
        received: float | None = None,
    ) -> Outcome:
        """Takes the events in order, and judges every threshold after each one.

        `origin` says where the event at an index came from, for its reject. `received` is when the events arrived,
        in POSIX seconds; if it is given, those dated far beyond it are rejected.
        """
        state, kernel, calendar = self._state, self._kernel, self._state.calendar
        self._received = math.inf if received is None else received
        with decimal.localcontext(EXACT):
            for index, event in enumerate(events):
                handle = self._handlers[type(event)]
                state.seq += 1
                try:
                    handle(event)
                except Refusal as refusal:
                    self._reject(event, refusal, origin(index))
                    continue
                if calendar.now >= calendar.next_end:
                    for day in calendar.newly_missing():
                        self._alert("close_missing", "raised", day, date=day)
                kernel.judge(state.seq, calendar.now)
                if len(kernel.tape) > _MAX_TAPE:
                    self._catch_up()
        self._catch_up()

        outcome, self._outcome = self._outcome, Outcome()
        # The ledger runs ahead of the kernel, so their alerts come interleaved by batch.
        outcome.alerts.sort(key=attrgetter("seq"))
        outcome.crowdix_peak = kernel.take_peak()
        return outcome

    def figures(self) -> Figures:
        """The figures after the last event."""
        return self._figures(closed=None)

    def book(self) -> Book:
        """A copy of the positions, prices and covariance, taken from the ledger and not from the kernel."""
        return self._state.book()

    # One handler for each type of event. A handler refuses its event, if at all, before it changes anything.

    def _on_trade(self, trade: Trade) -> None:
        state = self._state
        time, day = self._locate(trade.time)
        date, settlement = trade.trade_date or day, trade.settlement_date
        if date != day or settlement:
            _check_dates(day, date, settlement)
        if state.calendar.has_settled(date, settlement):
            raise Refusal(RejectReason.SETTLED, f"a trade dated {date} has settled by now")

        buyer = trade.member if trade.side == "buy" else trade.buyer
        seller = trade.member if trade.side == "sell" else trade.seller
        members, instrument = state.members.numbers, state.instruments.numbers.get(trade.instrument)
        known = None if instrument is None else state.register.find(date, instrument, trade.id)
        if known:
            buyer, seller = self._unreported(trade, known, buyer, seller)
        mark = Mark(float(trade.price), min(date, day), time, False)
        if instrument is None or (buyer and buyer not in members) or (seller and seller not in members):
            self._admit([name for name in (buyer, seller) if name], {trade.instrument: mark})
            instrument = state.instruments.numbers[trade.instrument]

        self._observe(instrument, mark, date > state.calendar.last_close)
        buy, sell = known or (None, None)
        ledger, due, quantity, cost = state.ledger, (date, settlement), trade.quantity, trade.quantity * trade.price
        if buyer:
            buy = (member := members[buyer], quantity, trade.price, settlement)
            held, owed = ledger.add(due, instrument, member, quantity, cost)
            self._kernel.hold(instrument, member, float(held), float(owed))
        if seller:
            sell = (member := members[seller], quantity, trade.price, settlement)
            held, owed = ledger.add(due, instrument, member, -quantity, -cost)
            self._kernel.hold(instrument, member, float(held), float(owed))
        state.register.keep(date, instrument, trade.id, (buy, sell))
        state.trades += 1

    def _on_price(self, price: Price) -> None:
        time, day = self._locate(price.time)
        mark, instruments = Mark(float(price.price), day, time, True), self._state.instruments.numbers
        if price.instrument not in instruments:
            self._admit([], {price.instrument: mark})
        self._observe(instruments[price.instrument], mark, True)

    def _on_close(self, close: Close) -> None:
        state, calendar = self._state, self._state.calendar
        if close.date <= calendar.last_close:
            raise Refusal(RejectReason.REPEATED_CLOSE, f"the book has closed up to {calendar.last_close}")
        start, _ = self._locate(dt.datetime.combine(close.date, dt.time()))
        self._admit([], {name: Mark(float(price), close.date, start, False) for name, price in close.prices.items()})
        calendar.now = max(calendar.now, start)

        before = list(state.marks.current)
        official = {state.instruments.numbers[name]: float(price) for name, price in close.prices.items()}
        state.covariance.close(state.marks.close(close.date, official), self.settings)
        for instrument in official:
            self._check_jump(instrument, before[instrument].price)
        for day in calendar.close(close.date, self.settings.settlement_days):
            self._alert("close_missing", "cleared", day, date=day)
        for date in {date for date, _ in state.ledger.settle(calendar.has_settled)}:
            state.register.forget(date, {own for dated, own in state.ledger.parts if dated == date})

        self._rebuild()
        if self.settings.assume_funded:
            self._fund_members()
        self._judge_now()
        self._outcome.closes.append(self._figures(closed=close.date))

    def _on_collateral(self, collateral: Collateral) -> None:
        time, _ = self._locate(collateral.time)
        if collateral.asset:
            raise Refusal(RejectReason.INVALID, "collateral must be cash in the book's currency, with no asset")
        self._admit([collateral.member], {})
        self._state.calendar.now = max(self._state.calendar.now, time)
        self._pledge(self._state.members.numbers[collateral.member], float(collateral.amount))

    def _on_clock(self, clock: Clock) -> None:
        calendar = self._state.calendar
        time = self._locate(clock.time)[0] if clock.time else calendar.now + (clock.seconds or 0.0)
        if clock.time is None and calendar.now <= self._received + self.settings.max_future_seconds < time:
            raise Refusal(RejectReason.FUTURE_TIME, f"{clock.seconds} seconds on is in the future")
        calendar.now = max(calendar.now, min(time, _END_OF_TIME))

    def _on_settings(self, change: SettingsChange) -> None:
        try:
            settings = self.settings.changed(change.changes)
        except ValueError as error:
            raise Refusal(RejectReason.INVALID, str(error)) from None
        self._catch_up()
        self._state.settings, self._zone = settings, Zone(settings.timezone)
        self._rebuild()

    def _on_unreadable(self, unreadable: Unreadable) -> None:
        raise Refusal(unreadable.reason, unreadable.detail)

    # Steps that the handlers share.

    def _locate(self, time: dt.datetime) -> tuple[float, dt.date]:
        located = self._zone.locate(time)
        if located[0] - self._received > self._state.settings.max_future_seconds:
            raise Refusal(RejectReason.FUTURE_TIME, f"{time.isoformat()} is in the future")
        return located

    def _unreported(
        self, trade: Trade, known: Legs, buyer: str | None, seller: str | None
    ) -> tuple[str | None, str | None]:
        """The sides of a known trade that this report is the first to name."""

        def if_new(name: str | None, leg: Leg | None, verb: str) -> str | None:
            if name is None or leg is None:
                return name
            first = self._state.members.listed[leg[0]]
            if (first, *leg[1:]) != (name, trade.quantity, trade.price, trade.settlement_date):
                settles = f", to settle on {leg[3]}" if leg[3] else ""
                detail = f"trade {trade.id} is known with other terms: {first} {verb} {leg[1]} at {leg[2]}{settles}"
                raise Refusal(RejectReason.CONFLICTING_DUPLICATE, detail)
            return None

        buyer, seller = if_new(buyer, known[0], "bought"), if_new(seller, known[1], "sold")
        if not (buyer or seller):
            raise Refusal(RejectReason.DUPLICATE, f"trade {trade.id} is counted already")
        return buyer, seller

    def _admit(self, members: Collection[str], instruments: dict[str, Mark]) -> None:
        """Enters those members and instruments that are new, if the book has room for them all."""
        state, settings = self._state, self.settings
        new_members = [name for name in dict.fromkeys(members) if name not in state.members.numbers]
        new_instruments = [name for name in instruments if name not in state.instruments.numbers]
        member_count = len(state.members.listed) + len(new_members)
        instrument_count = len(state.instruments.listed) + len(new_instruments)
        if new_members and member_count > settings.max_members:
            raise Refusal(RejectReason.BOOK_FULL, f"the book may have {settings.max_members} members (max_members)")
        if new_instruments and instrument_count > settings.max_instruments:
            detail = f"the book may have {settings.max_instruments} instruments (max_instruments)"
            raise Refusal(RejectReason.BOOK_FULL, detail)

        self._catch_up()
        self._kernel.make_room(instrument_count, member_count)
        for name in new_members:
            state.collateral.append(0.0)
            self._pledge(state.members.add(name), 0.0)
        for name in new_instruments:
            instrument = state.instruments.add(name)
            state.marks.add(instruments[name])
            self._kernel.arrays.omega[instrument, instrument] = state.covariance.add(settings)
            self._kernel.arrays.unit_value[instrument] = instruments[name].price

    def _observe(self, instrument: int, mark: Mark, may_be_after_hours: bool) -> None:
        """Moves time on to a trade or a price, and the instrument's mark with it if the price is the newest."""
        calendar, marks = self._state.calendar, self._state.marks
        if mark.time > calendar.stamped:
            calendar.stamped = mark.time
            if mark.time > calendar.now:
                calendar.now = mark.time
        if mark.day <= calendar.last_close:
            if not (may_be_after_hours and calendar.is_after_hours(mark.day, mark.time)):
                return
        elif mark.day not in calendar.open_days:
            calendar.open(mark.day, self._zone)
        before = marks.current[instrument].price
        if marks.observe(instrument, mark):
            move = mark.price * marks.log_return(instrument) * math.sqrt(self.settings.intraday_weight)
            self._kernel.quote(instrument, mark.price, move)
            self._check_jump(instrument, before)

    def _check_jump(self, instrument: int, before: float) -> None:
        """A jump is applied all the same, because crashes are real."""
        price = self._state.marks.current[instrument].price
        if abs(price - before) > self._state.settings.price_band * before:
            name = self._state.instruments.listed[instrument]
            self._alert("price_jump", "raised", name, instrument=name, price=price, previous_price=before)

    def _pledge(self, member: int, amount: float) -> None:
        self._state.collateral[member] = self._kernel.arrays.collateral[member] = amount
        self._state.calls.set_wires(self._kernel, member, self.settings)

    def _fund_members(self) -> None:
        self._kernel.judge(self.seq, self._state.calendar.now)
        for _ in self._kernel.trips():
            pass  # Nobody is called for a need that is about to be funded.
        k, members = self._kernel.arrays, len(self._state.members.listed)
        needs = (k.requirement + np.maximum(k.cost - k.value, 0.0))[:members].tolist()
        self._state.calls.funded |= any(needs)
        for member, need in enumerate(needs):
            self._pledge(member, need)

    def _rebuild(self) -> None:
        state = self._state
        self._kernel.rebuild(state.book())
        state.alarm.set_wires(self._kernel, self.settings)
        state.calls.set_deadline(self._kernel, self.settings)
        for member in range(len(state.members.listed)):
            state.calls.set_wires(self._kernel, member, self.settings)

    def _judge_now(self) -> None:
        self._kernel.judge(self.seq, self._state.calendar.now)
        self._catch_up()

    def _catch_up(self) -> None:
        """Lets the kernel reach the ledger."""
        state = self._state
        for _ in self._kernel.trips():
            self._outcome.alerts += state.alarm.review(self._kernel, state.settings)
            self._outcome.alerts += state.calls.review(self._kernel, state.members.listed, state.settings)

    def _alert(self, kind: str, state: str, subject: object, **fields: Any) -> None:
        self._outcome.alerts.append(alert(self.seq, self._state.calendar.now, kind, state, subject, **fields))

    def _reject(self, event: Event | Unreadable, refusal: Refusal, source: str) -> None:
        text = event.input if isinstance(event, Unreadable) else msgspec.json.encode(event).decode()
        reject = Reject(seq=self.seq, reason=refusal.reason, detail=str(refusal), source=source, input=excerpt(text))
        self._outcome.rejects.append(reject)

    def _figures(self, closed: dt.date | None) -> Figures:
        state, k, scalars = self._state, self._kernel.arrays, self._kernel.scalars
        seq, time, members = state.seq, moment(state.calendar.now), state.members.listed
        mean, std = float(scalars["mean_exposure"]), float(scalars["std_exposure"])
        risk = Risk(
            seq=seq,
            time=time,
            trades=state.trades,
            crowdix=defined(scalars["crowdix"]),
            mean_exposure=mean,
            std_exposure=std,
            margin_a=mean + self.settings.alpha * std,
            crowding=state.alarm.level,
            closed=closed,
        )
        columns = (k.sigma, k.margin_a, k.requirement, np.maximum(k.cost - k.value, 0.0), k.collateral, k.shortfall)
        margins = [
            Margin(
                seq=seq,
                time=time,
                member=member,
                sigma=sigma,
                margin_a=margin_a,
                requirement=requirement,
                unrealised_loss=loss,
                collateral=collateral,
                shortfall=shortfall,
                closed=closed,
            )
            for member, sigma, margin_a, requirement, loss, collateral, shortfall in zip(
                members, *(column[: len(members)].tolist() for column in columns), strict=True
            )
        ]
        return Figures(risk=risk, margins=margins, calls=state.calls.listed(members))


def _check_dates(day: dt.date, trade_date: dt.date, settlement_date: dt.date | None) -> None:
    if (trade_date - day).days > MAX_DAYS_DATED_AHEAD:
        detail = f"trade_date {trade_date} is more than {MAX_DAYS_DATED_AHEAD} days after the trade's time"
        raise Refusal(RejectReason.FUTURE_TIME, detail)
    if settlement_date and settlement_date < trade_date:
        raise Refusal(RejectReason.INVALID, f"settlement_date {settlement_date} is before the trade date {trade_date}")
