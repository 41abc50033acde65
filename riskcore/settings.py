"""The model's settings. They travel in the journal, so a change never rewrites the past."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Meta

MAX_SETTLEMENT_DAYS = 30


# The class's docstring and each field's description are shown to users: in `--help`, the JSON schemas and reports.
class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Every number that the model leaves to the clearing house."""

    timezone: Annotated[
        str, Meta(description="Zone of the book's days and close_time, and of times given without one.")
    ] = "UTC"
    currency: Annotated[
        str, Meta(max_length=128, description="The book's currency. Any other that is named needs a rate.")
    ] = ""
    close_time: Annotated[
        str,
        Meta(
            pattern=r"^(([01][0-9]|2[0-3]):[0-5][0-9])?\Z",
            description="HH:MM at which the service closes each day, today too. A close is final.",
        ),
    ] = ""
    settlement_days: Annotated[
        int, Meta(ge=0, le=MAX_SETTLEMENT_DAYS, description="Closes after its own day until a trade settles.")
    ] = 2

    decay: Annotated[float, Meta(gt=0, lt=1, description="Weight of the past in the EWMA covariance.")] = 0.94
    initial_volatility: Annotated[float, Meta(gt=0, le=10, description="Daily volatility of a new instrument.")] = 0.03
    minimum_volatility: Annotated[float, Meta(ge=0, le=10, description="Floor on each daily volatility.")] = 0.0
    horizon_days: Annotated[float, Meta(gt=0, le=365, description="Risk grows with the square root of this.")] = 1.0
    intraday: Annotated[bool, Meta(description="Count the return since the last close in the covariance.")] = True
    halt_closes: Annotated[
        int, Meta(ge=1, le=1_000_000, description="Closes with no new price, after which an instrument is halted.")
    ] = 5
    price_precedence_seconds: Annotated[
        float, Meta(ge=0, le=1e9, description="Event time for which a price event outranks trades as the mark.")
    ] = 900.0

    alpha: Annotated[float, Meta(ge=0, le=1000, description="Margin(A) = E(A) + alpha std(A).")] = 7.0
    margin_scale: Annotated[float, Meta(ge=0, le=1000, description="Multiple of Margin(A) that is required.")] = 6.13
    var_level: Annotated[float, Meta(ge=0.5, lt=1, description="Level of the VaR that floors a requirement.")] = 0.99

    backtest_days: Annotated[int, Meta(ge=1, le=10_000, description="Days that the daily backtest looks back on.")] = (
        250
    )

    margin_method: Annotated[
        Literal["margin_a", "var", "expected_shortfall", "span", "comargin", "budget_neutral_var", "budget_neutral_a"],
        Meta(description="The method behind the requirement."),
    ] = "margin_a"
    scenario_model: Annotated[
        Literal["normal", "student_t", "historical", "t_copula"], Meta(description="Where scenarios come from.")
    ] = "normal"
    scenario_count: Annotated[int, Meta(ge=100, le=1_000_000, description="Scenarios that are drawn.")] = 100_000
    scenario_seed: Annotated[int, Meta(ge=0, le=2**32, description="Seed of the scenarios.")] = 0
    degrees_of_freedom: Annotated[
        float, Meta(gt=2, le=1000, description="The degrees of freedom of Student t scenarios.")
    ] = 4.0
    implied_volatility_move: Annotated[
        float, Meta(ge=0, le=1, description="Daily deviation of an option's volatility in scenarios, as a share of it.")
    ] = 0.08
    conditioning_members: Annotated[
        int, Meta(ge=1, le=10_000, description="CoMargin is conditioned on this many of the riskiest members.")
    ] = 2
    comargin_floor: Annotated[
        bool, Meta(description="Require at least VaR under CoMargin and its budget-neutral forms.")
    ] = True
    span_deviations: Annotated[float, Meta(gt=0, le=100, description="SPAN's price range, in volatilities.")] = 3.0
    span_price_range: Annotated[
        float, Meta(ge=0, le=10, description="SPAN's price range as a share of each price; 0 uses span_deviations.")
    ] = 0.0
    span_volatility_range: Annotated[
        float, Meta(ge=0, lt=1, description="SPAN's volatility range, as a share of an option's volatility.")
    ] = 0.25
    span_extreme_move: Annotated[float, Meta(ge=1, le=100, description="SPAN's extreme move, in price ranges.")] = 2.0
    span_extreme_cover: Annotated[
        float, Meta(ge=0, le=1, description="Share of the loss on SPAN's extreme move that counts.")
    ] = 0.35
    span_calendar_rate: Annotated[
        float, Meta(ge=0, le=10, description="SPAN's charge for a spread between months, in price ranges.")
    ] = 0.25
    span_credit_correlation: Annotated[
        float, Meta(gt=0, le=1, description="Correlation from which two SPAN families earn a credit.")
    ] = 0.5
    span_credit_cap: Annotated[
        float, Meta(ge=0, le=1, description="Most of a leg's price risk that a SPAN credit gives back.")
    ] = 0.8
    span_short_option_rate: Annotated[
        float, Meta(ge=0, le=10, description="SPAN's minimum for a short option, in price ranges.")
    ] = 0.1
    history_days: Annotated[int, Meta(ge=0, le=10_000, description="Daily returns that the book keeps.")] = 500
    refit_seconds: Annotated[
        float,
        Meta(ge=1, le=1e9, description="Event time between full computations of what is too slow for each event."),
    ] = 300.0
    default_fund: Annotated[
        float, Meta(ge=0, le=1e18, description="Size of the default fund; 0 turns its gauge off.")
    ] = 0.0
    own_capital: Annotated[
        float, Meta(ge=0, le=1e18, description="What the clearing house loses before the survivors' fund does.")
    ] = 0.0
    default_fund_threshold: Annotated[
        float, Meta(gt=0, le=1000, description="Share of the fund that Cover 2 may use before an alert.")
    ] = 0.9

    margin_rule: Annotated[
        Literal[
            "off",
            "full_smoothing",
            "no_smoothing",
            "immediate_transition",
            "smooth_transition",
            "emir_buffer",
            "emir_stressed_weight",
            "emir_volatility_floor",
        ],
        Meta(description="The anti-cyclical rule on the requirement."),
    ] = "off"
    margin_buffer: Annotated[float, Meta(ge=0, le=10, description="The buffer that a rule can release.")] = 0.25
    constant_buffer: Annotated[float, Meta(ge=0, le=10, description="The buffer under no_smoothing.")] = 0.09
    flat_margin_rate: Annotated[
        float, Meta(gt=0, le=10, description="Share of gross value that is required under full_smoothing.")
    ] = 0.21
    stressed_weight: Annotated[
        float, Meta(ge=0, le=1, description="Weight of the stressed margin under emir_stressed_weight.")
    ] = 0.25
    funding_illiquidity: Annotated[
        float, Meta(ge=0, le=1e9, description="Lambda of the advice on open calls, per unit of money; 0 gives none.")
    ] = 0.0

    call_threshold: Annotated[
        float, Meta(ge=0, le=1000, description="Share of collateral that a shortfall must pass to open a call.")
    ] = 0.10
    minimum_call: Annotated[
        float, Meta(ge=0, le=1e18, description="Amount that a shortfall must pass to open a call.")
    ] = 0.0
    call_raise: Annotated[
        float, Meta(gt=0, le=1000, description="Growth past the amount last called that raises a call.")
    ] = 0.25
    call_deadline_seconds: Annotated[
        float, Meta(gt=0, le=1e9, description="Event time from opening a call until it is overdue.")
    ] = 1800.0
    call_wait_seconds: Annotated[
        float, Meta(ge=0, le=1e9, description="Event time for which a shortfall must last before it is called.")
    ] = 0.0
    call_raise_seconds: Annotated[
        float, Meta(ge=0, le=1e9, description="Least event time from opening or raising a call to its next raise.")
    ] = 0.0
    urgent_call: Annotated[
        float, Meta(ge=0, le=1e18, description="Uncalled shortfall above which no call or raise waits; 0 sets none.")
    ] = 0.0
    confirm_payments: Annotated[
        bool, Meta(description="Presume no loss paid: each is owed until a payment event clears it.")
    ] = False
    assume_funded: Annotated[bool, Meta(description="Fund each member to its need at each close.")] = False

    crowdix_warning: Annotated[float, Meta(gt=0, le=10, description="CrowdIx that raises a warning.")] = 0.62
    crowdix_critical: Annotated[float, Meta(gt=0, le=10, description="CrowdIx that is critical.")] = 0.72
    crowdix_hysteresis: Annotated[
        float, Meta(ge=0, le=1, description="How far under its threshold a crowding alert clears.")
    ] = 0.02
    crowdix_minimum_members: Annotated[
        int, Meta(ge=0, le=10_000, description="Crowding alerts are silent while fewer members hold positions.")
    ] = 5
    price_band: Annotated[
        float, Meta(gt=0, le=1e6, description="Move from one mark to the next, as a share, that raises an alert.")
    ] = 0.25
    imbalance_seconds: Annotated[
        float, Meta(ge=0, le=1e9, description="How long buys and sells may be out of balance before an alert.")
    ] = 900.0

    max_members: Annotated[int, Meta(ge=1, le=10_000, description="Most members and client accounts in a book.")] = (
        2_000
    )
    max_instruments: Annotated[int, Meta(ge=1, le=20_000, description="Most instruments in a book.")] = 5_000
    max_future_seconds: Annotated[
        float, Meta(ge=0, le=1e10, description="How far an event's time may be ahead of its arrival.")
    ] = 86_400.0
    max_clock_skew_seconds: Annotated[
        float, Meta(ge=0, le=1e10, description="How far ahead of its arrival an event's time is still believed.")
    ] = 60.0

    def __post_init__(self) -> None:
        if self.crowdix_critical < self.crowdix_warning:
            raise ValueError(
                f"crowdix_critical ({self.crowdix_critical}) is under crowdix_warning ({self.crowdix_warning})"
            )
        try:
            ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"timezone {self.timezone!r} is unknown; use a name such as Europe/Amsterdam") from None

    @property
    def intraday_weight(self) -> float:
        """The weight of r r' in the live covariance."""
        return (1 - self.decay) * self.horizon_days if self.intraday else 0.0

    @property
    def scale_in_force(self) -> float:
        """The multiple of Margin(A) that is required: `margin_scale`, or 0 under any other margin method."""
        return self.margin_scale if self.margin_method == "margin_a" else 0.0

    def changed(self, changes: Mapping[str, object]) -> Self:
        """Returns these settings with some replaced, and checks them all. A ValueError names the one that is wrong."""
        try:
            return msgspec.convert(msgspec.structs.asdict(self) | dict(changes), type(self))
        except msgspec.ValidationError as error:
            raise ValueError(str(error)) from None
