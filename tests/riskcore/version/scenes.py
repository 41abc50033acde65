"""Ten days of a small simulated book, in which every type of event occurs. It is the input of the pin on the model.

The book is in euros. X and Y are stocks, Q is a stock in crowns, Z and OIL are futures, and Z has a call and a put.
"""

from decimal import Decimal

from riskcore.events import (
    Amend,
    Cancel,
    Clock,
    Close,
    CloseCorrection,
    Dividend,
    Factor,
    Fx,
    Haircut,
    Instrument,
    MarketFactors,
    Member,
    Position,
    Price,
    Prices,
    Split,
    StressModel,
    StressPeriod,
    StressScenario,
    Trade,
    Unreadable,
)
from riskcore.model.methods import METHODS
from riskcore.outputs import RejectReason
from tests.support.events import (
    action,
    at,
    close,
    collateral,
    date,
    number,
    payment,
    price,
    settings,
    trade,
)

# Listed here, and not taken from the setting, so that a new rule leaves the recording as it is.
RULES = (
    "full_smoothing",
    "no_smoothing",
    "immediate_transition",
    "smooth_transition",
    "emir_buffer",
    "emir_stressed_weight",
    "emir_volatility_floor",
)


def scenes(engine):
    """Yields each scene's name and events. The caller applies them to `engine`, from which calls get their ids."""
    yield from _opening()
    yield from _first_day()
    yield from _calls(engine)
    yield from _corporate_actions()
    yield from _stress()
    yield from _faults()
    yield from _methods_and_rules()
    yield from _expiry()


def _numbers(**values):
    return {name: number(value) for name, value in values.items()}


def _option(name, right, strike):
    return Instrument(
        instrument=name,
        kind="option",
        underlying="Z",
        right=right,
        strike=number(strike),
        volatility=number(0.3),
        multiplier=Decimal(10),
        expiry=date(9),
    )


def _one_side(id, member, side, day, clock):
    return Trade(
        id=id, time=at(day, clock), instrument="Y", quantity=Decimal(40), price=Decimal(51), member=member, side=side
    )


def _opening():
    yield (
        "terms, members and opening prices",
        [
            settings(
                currency="EUR",
                default_fund=3000,
                own_capital=200,
                funding_illiquidity=0.0001,
                crowdix_minimum_members=3,
                margin_scale=1.5,
                scenario_count=4000,
                var_level=0.95,
            ),
            Instrument(instrument="Q", currency="SEK"),
            Instrument(instrument="Z", kind="future", multiplier=Decimal(10), expiry=date(10), family="index"),
            Instrument(instrument="Z2", kind="future", multiplier=Decimal(10), expiry=date(90), family="index"),
            Instrument(instrument="OIL", kind="future", multiplier=Decimal(100), expiry=date(60)),
            _option("CALL", "call", 100),
            _option("PUT", "put", 95),
            Member(member="A", groups=("banks",), parent="B", fund_contribution=Decimal(500)),
            Factor(name="shares", weights=_numbers(X=1, Y=0.5)),
            StressScenario(name="crash", shocks={"*": number(-0.3)}),
            Close(date=date(0), prices=_numbers(X=10, Y=50, Q=90, Z=100, Z2=101, OIL=4), rates=_numbers(SEK=0.1)),
        ],
    )
    yield (
        "collateral in cash, crowns and shares",
        [
            Haircut(asset="SEK", haircut=number(0.1)),
            collateral("A", 900, clock="08:00"),
            collateral("B", 6000, clock="08:00", asset="SEK"),
            collateral("C", 70, clock="08:00", asset="Y", haircut=number(0.25)),
            collateral("D", 5000, clock="08:00"),
        ],
    )
    opening = {"time": at(1, "08:30"), "instrument": "Q", "price": Decimal(88)}
    yield (
        "opening positions",
        [
            Position(member="D", quantity=Decimal(-300), **opening),
            Position(member="E", quantity=Decimal(300), settlement_date=date(8), **opening),
        ],
    )


def _first_day():
    yield (
        "trades in stocks, futures and options",
        [
            trade("A", "B", 800, 10.1, "X", id="1", buyer_account="clients"),
            trade("A", "C", 120, 50.5, "Y", id="2"),
            trade("B", "E", 250, 10.2, "X", id="3", settlement_date=date(8)),
            trade("C", "D", 12, 100.5, "Z", id="4"),
            trade("D", "C", 5, 101.25, "Z2", id="5"),
            trade("E", "A", 15, 2.1, "CALL", id="6"),
            trade("B", "D", 20, 0.4, "PUT", id="7"),
            trade("B", "E", 6, 4.05, "OIL", id="8"),
            _one_side("9", "D", "buy", 1, "10:01"),
            _one_side("9", "E", "sell", 1, "10:01"),
        ],
    )
    yield (
        "a long run of trades",
        [
            trade("ABCDE"[step % 5], "ABCDE"[(step + 1 + step % 3) % 5], 5 + step, 10.2, clock="10:02", id=f"r{step}")
            for step in range(64)
        ],
    )
    yield (
        "an amendment and a cancel",
        [
            Amend(time=at(1, "10:05"), instrument="X", trade_id="1", quantity=Decimal(700), price=number(10.15)),
            Cancel(time=at(1, "10:06"), instrument="X", trade_id="r7"),
            Cancel(time=at(1, "10:06"), instrument="X", trade_id="never sent"),
        ],
    )
    yield (
        "prices and a rate",
        [
            Price(time=at(1, "10:10"), instrument="X", price=number(9.7), spread=number(0.1)),
            Prices(time=at(1, "10:11"), prices=_numbers(Y=48, Q=93, Z=97, Z2=98.5, PUT=0.9)),
            Fx(time=at(1, "10:12"), currency="SEK", rate=number(0.105)),
        ],
    )


def _calls(engine):
    actions = {"A": {"what": "acknowledge"}, "B": {"what": "extend", "due": at(1, "15:00")}, "E": {"what": "waive"}}
    calls = [call for call in engine.figures().calls if call.member in actions]
    yield "the desk acts on three calls", [action(call, **actions[call.member]) for call in calls]
    yield "an hour passes", [Clock(seconds=3600)]
    yield "a call is paid", [collateral("A", 9000, clock="11:30")]
    yield (
        "a close with losses that must be paid",
        [settings(confirm_payments=True), close(1, X=9.5, Y=47, Q=94, Z=94, Z2=95, OIL=3)],
    )
    yield (
        "a payment, its repeat and a failed one",
        [
            payment("C", 400, day=2, clock="09:00", id="wire 1", by="desk", reason="as on the statement"),
            payment("C", 400, day=2, clock="09:00", id="wire 1"),
            payment("C", -150, day=2, clock="09:30", id="wire 2"),
        ],
    )
    yield "the close is corrected", [CloseCorrection(date=date(1), prices=_numbers(Z=95.5), rates=_numbers(SEK=0.11))]


def _corporate_actions():
    yield (
        "a split and a dividend",
        [
            Split(date=date(2), instrument="X", new=3, old=2),
            Dividend(date=date(2), instrument="Y", amount=Decimal(2)),
            trade("C", "A", 90, 6.3, "X", day=2, id="10"),
        ],
    )
    yield "a future goes below zero", [price(-1.5, "OIL", day=2, clock="12:00")]
    yield (
        "two closes, at which trades settle",
        [
            close(2, X=6.5, Y=45.5, Q=92, Z=98, Z2=99.5, OIL=0.5),
            trade("A", "D", 400, 6.6, "X", day=3, id="11"),
            settings(confirm_payments=False),
            close(3, X=6.1, Y=46, Q=99, Z=103, Z2=104, OIL=2),
        ],
    )


def _stress():
    yield (
        "the stress model scores the market",
        [
            StressModel(intercept=Decimal(-3), coefficients=_numbers(vix=0.1)),
            MarketFactors(time=at(4, "09:00"), values=_numbers(vix=45)),
        ],
    )
    yield "a stress period is declared", [StressPeriod(active=True, by="risk", reason="a drill")]


def _faults():
    yield (
        "input that is refused",
        [
            trade("A", "D", 400, 6.6, "X", day=3, id="11"),
            trade("A", "D", 401, 6.6, "X", day=3, id="11"),
            close(3, X=7),
            Unreadable(reason=RejectReason.MALFORMED, detail="not JSON", input="{"),
        ],
    )
    yield (
        "a wrong price, and the right one",
        [price(61, "X", day=4, clock="09:10"), price(6.1, "X", day=4, clock="09:11")],
    )
    yield (
        "half a trade, a missing rate and a price feed that stops",
        [
            _one_side("12", "B", "buy", 4, "09:20"),
            collateral("E", 1000, day=4, clock="09:20", asset="NOK", haircut=number(0.2)),
            trade("B", "C", 10, 7.4, "X", day=4, clock="11:00", id="13"),
        ],
    )
    yield (
        "a late close with a price that cannot be one",
        [
            Clock(time=at(5, "13:00")),
            close(4, X=7.2, Y="NaN", Q=97, Z=101, Z2=102.5, OIL=2.5),
            _one_side("12", "C", "sell", 4, "09:20"),
            Fx(time=at(5, "13:00"), currency="NOK", rate=number(0.09)),
        ],
    )


def _methods_and_rules():
    for method in METHODS:
        yield f"the method {method}", [settings(margin_method=method)]
    yield "a method with too few scenarios", [settings(margin_method="comargin", scenario_count=100)]
    yield "the stress period ends", [settings(margin_method="margin_a"), StressPeriod(active=False)]
    for rule in RULES:
        yield f"the rule {rule}", [settings(margin_rule=rule)]


def _expiry():
    yield "the options expire", [settings(margin_rule="off"), close(9, X=7, Y=47, Q=96, Z=106, Z2=107, OIL=3)]
    yield (
        "the future expires, and members are taken as funded",
        [settings(assume_funded=True), close(10, Z=104, Z2=105)],
    )
