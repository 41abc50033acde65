"""The kinds of file, and the usual names of their columns."""

from streams.files.columns import Field, Layout, Type

_INSTRUMENT = Field(
    Type.NAME,
    "instrument symbol ticker stocksymbol tickersymbol isin instrumentid securityid security sym ric stock scrip "
    "contract product",
)
_MEMBER = Field(Type.NAME, "member clearingmember memberid clearingfirm participant broker firm")
_TIME_NAMES = "timestamp datetime time timeutc ts"
_DATE_NAMES = "tradedate tradeddate businessdate tradingdate date day"


def _party(*roles: str) -> Field:
    endings = ("", "clearingmember", "member", "memberid", "id", "broker", "brokerid", "brokerno", "firm", "code")
    return Field(Type.NAME, " ".join(role + ending for ending in endings for role in roles))


TRADES = Layout(
    "trades",
    {
        "id": Field(
            Type.NAME,
            "tradeid tradeno tradenumber traderef transactionid transactionno transactionnumber executionid execid "
            "matchid dealid id contractid contractno reference",
        ),
        "time": Field(Type.TIME, f"tradetime executiontime transacttime executedat {_TIME_NAMES}"),
        "date": Field(Type.TIME, _DATE_NAMES),
        "instrument": _INSTRUMENT,
        "quantity": Field(
            Type.NUMBER, "quantity qty tradequantity tradeqty contractquantity sharequantity lastqty shares size volume"
        ),
        "price": Field(Type.NUMBER, "price tradeprice executionprice contractrate lastpx px rate"),
        "buyer": _party("buyer", "buying", "buy"),
        "seller": _party("seller", "selling", "sell"),
        "member": _MEMBER,
        "side": Field(Type.NAME, "side buysell bs direction"),
        "settlement_date": Field(Type.TIME, "settlementdate settledate settldate valuedate"),
    },
    needs=("time|date", "instrument", "quantity", "price", "buyer+seller|member+side"),
)

PRICES = Layout(
    "prices",
    {
        "time": Field(Type.TIME, _TIME_NAMES),
        "date": Field(Type.TIME, f"pricedate {_DATE_NAMES}"),
        "instrument": _INSTRUMENT,
        "price": Field(
            Type.NUMBER,
            "settlementprice settle close closeprice closingprice price last lastprice pxlast ltp mark px adjclose",
        ),
    },
    needs=("time|date", "instrument", "price"),
)

COLLATERAL = Layout(
    "collateral",
    {
        "time": Field(Type.TIME, _TIME_NAMES),
        "date": Field(Type.TIME, f"asof asofdate valuedate {_DATE_NAMES}"),
        "member": _MEMBER,
        "amount": Field(Type.NUMBER, "balance collateral collateralbalance collateralvalue amount value"),
        "asset": Field(Type.NAME, "asset"),
    },
    needs=("member", "amount"),
)

LAYOUTS = (TRADES, PRICES, COLLATERAL)
