"""Lists the kinds of table, with the usual names of their columns and the usual words in them."""

from riskcore.events import Side
from streams.inputs.files.schema.columns import Field, Layout, Type

_SIDE_WORDS: dict[Side, str] = {
    "buy": "buy b bought long l bot by bt buyer purchase buytoopen buytoclose buytocover bto btc cover "
    "compra kauf achat acquisto koop köp kjøp køb покупка 买 买入 買 買い 매수",
    "sell": "sell s sold short sld sl ss seller sale sellshort shortsell shortsale selltoopen selltoclose sto stc "
    "sshort venda venta verkauf vente vendita verkoop sälj salg продажа 卖 卖出 売 売り 매도",
}
SIDES = {word: side for side, words in _SIDE_WORDS.items() for word in words.split()}
STOCK = "stock|stocks|equity|equities|share|shares|etf|stk|commonstock"
FUTURE = "future|futures|fut(?:idx|stk|ivx|cur|com|irc|irt|bln|enr|bas)?|idf|stf"
OPTION = "option|options|opt(?:idx|stk|cur|fut|com|irc|bln)?|oof|fop|ido|sto"

_INSTRUMENT = Field(
    Type.NAME,
    "instrument symbol ticker stocksymbol tickersymbol tradingsymbol tckrsymb mnemonic codigoinstrumento "
    "códigodenegociação isin instrumentid securityid security sym ric stock scrip contract product",
)
_KIND = Field(
    Type.NAME,
    "instrumenttype securitytype sectyp sectype assetclass assetcategory fininstrmtp",
    vague_names="instrument security product contract",
    words=f"{STOCK}|{FUTURE}|{OPTION}",
)
_EXPIRY = Field(
    Type.TIME,
    "expiry expirydate expiration expirationdate maturity maturitydate expirydt expdate expdt xprydt matdt "
    "contractexpiry vencimento prazovencimento verfall scadenza échéance echeance fälligkeit faelligkeit 限月 "
    "contractmonth expirymonth expirationmonth deliverymonth "
    "maturitymonth maturitymonthyear mmy lasttradingday lasttradedateorcontractmonth",
)
_RIGHT = Field(
    Type.NAME,
    "right putcall callput putorcall callorput optiontype optiontyp optntp opttype",
    vague_names="cp",
    words="call|put|c|p|ce|pe|xx",
)
_STRIKE = Field(Type.NUMBER, "strike strikeprice exerciseprice strikepr strikepx strkpric strkpx")
_MULTIPLIER = Field(Type.NUMBER, "multiplier contractmultiplier contractsize pointvalue mult")
_CONTRACT = {
    "instrument": _INSTRUMENT,
    "kind": _KIND,
    "expiry": _EXPIRY,
    "expiry_year": Field(Type.NAME, "contractyear expiryyear expirationyear maturityyear deliveryyear"),
    "right": _RIGHT,
    "strike": _STRIKE,
    "series": Field(Type.NAME, "series sctysrs symbolsuffix symbolsfx"),
}
_MEMBER = Field(Type.NAME, "member clearingmember memberid clearingfirm participant broker firm")
_CURRENCY = Field(
    Type.NAME,
    "currency ccy currencycode tradecurrency tradeccy pricecurrency priceccy curr cur crncy currencyprimary "
    "tradingcurrency instrumentcurrency quotecurrency pxqteccy währung waehrung devise moeda moneda",
)
_ACCOUNT = Field(Type.NAME, "account clearingaccount marginaccount positionaccount accountid accountno acct")
_SETTLEMENT_DATE = Field(Type.TIME, "settlementdate settledate settldate valuedate")
_TIME_NAMES = "timestamp datetime time timeutc ts"
_DATE_NAMES = (
    "tradedate tradeddate businessdate tradingdate date day traddt bizdt trddt date1 datanegocio datadonegócio"
)
_SIDE_NAMES = "action type tradetype transactiontype transtype transaction operation tipodemovimentação"


def _party(*roles: str) -> Field:
    """Returns the field of a buyer or seller, whose heading is one of `roles` with any usual ending."""
    endings = ("", "clearingmember", "member", "memberid", "id", "broker", "brokerid", "brokerno", "firm", "code")
    return Field(Type.NAME, " ".join(role + ending for ending in endings for role in roles))


def _account_of(*roles: str) -> Field:
    """Returns the field of a buyer's or seller's account, whose heading is one of `roles` and an account's heading."""
    return Field(Type.NAME, " ".join(role + ending for ending in _ACCOUNT.names.split() for role in roles))


TRADES = Layout(
    "trades",
    {
        "id": Field(
            Type.NAME,
            "tradeid tradeno tradenumber traderef transactionid transactionno transactionnumber executionid execid "
            "matchid dealid id contractid contractno reference tradid codigoidentificadornegocio",
        ),
        "time": Field(
            Type.TIME,
            f"tradetime executiontime transacttime executedat {_TIME_NAMES} orderexecutiontime horafechamento ntrytm",
        ),
        "date": Field(Type.TIME, _DATE_NAMES),
        **_CONTRACT,
        "multiplier": _MULTIPLIER,
        "quantity": Field(
            Type.NUMBER,
            "quantity qty tradequantity tradeqty contractquantity sharequantity lastqty shares size volume tradqty "
            "quantidadenegociada quantidade",
        ),
        "price": Field(
            Type.NUMBER, "price tradeprice executionprice contractrate lastpx px rate tprice preconegocio preço"
        ),
        "buyer": _party("buyer", "buying", "buy", "codigoparticipantecomprador"),
        "seller": _party("seller", "selling", "sell", "codigoparticipantevendedor"),
        "member": _MEMBER,
        "side": Field(Type.NAME, "side buysell bs direction buysellind buysellindicator", _SIDE_NAMES, "|".join(SIDES)),
        "settlement_date": _SETTLEMENT_DATE,
        "buyer_account": _account_of("buyer", "buying", "buy"),
        "seller_account": _account_of("seller", "selling", "sell"),
        "account": _ACCOUNT,
        "currency": _CURRENCY,
        "action": Field(Type.NAME, "action actiontype tradeaction transtype tradereporttranstype exectype event"),
        "type": Field(Type.NAME, "recordtype eventtype reporttype transactiontype type tradetype"),
        "status": Field(Type.NAME, "status tradestatus state tradestate"),
        "cancelled": Field(
            Type.NAME,
            "cancelled canceled iscancelled iscanceled cancelflag cancelledflag cancellationflag cancelindicator "
            "cancellation cancel busted void deleted",
        ),
        "update": Field(Type.NAME, "mdupdateaction updactn acaoatualizacao"),
        "original_id": Field(Type.NAME, "originaltradeid origtradeid originalid origid reftradeid refid"),
        "original_date": Field(Type.TIME, "originaltradedate origtradedate"),
    },
    needs=("time|date", "instrument", "quantity", "price", "buyer+seller|member"),
)

PRICES = Layout(
    "prices",
    {
        "time": Field(Type.TIME, _TIME_NAMES),
        "date": Field(Type.TIME, f"pricedate {_DATE_NAMES}"),
        **_CONTRACT,
        "price": Field(
            Type.NUMBER,
            "settlementprice settle settleprice settlepr settlepx settlprice sttlmpric dailysettlementprice pxsettle "
            "settprice settpx ajuste preçodeajuste abrechnungspreis "
            "close closeprice closingprice clspric closelast price last lastprice pxlast ltp mark px endprice adjclose",
        ),
        "fallback": Field(Type.NUMBER, ""),
        "currency": _CURRENCY,
    },
    needs=("time|date", "instrument", "price"),
)

COLLATERAL = Layout(
    "collateral",
    {
        "time": Field(Type.TIME, _TIME_NAMES),
        "date": Field(Type.TIME, f"asof asofdate valuedate {_DATE_NAMES}"),
        "member": _MEMBER,
        "amount": Field(Type.NUMBER, "balance collateral collateralbalance amount quantity qty collateralvalue value"),
        "asset": Field(Type.NAME, "asset assetid collateralasset instrument symbol ticker isin security"),
        "currency": _CURRENCY,
        "haircut": Field(Type.NUMBER, "haircut haircutpct haircutpercent haircutrate"),
    },
    needs=("member", "amount"),
)

RATES = Layout(
    "rates",
    {
        "time": Field(Type.TIME, _TIME_NAMES),
        "date": Field(Type.TIME, f"ratedate {_DATE_NAMES} timeperiod"),
        "currency": Field(Type.NAME, f"{_CURRENCY.names} pair currencypair ccypair"),
        "rate": Field(Type.NUMBER, "rate fxrate exchangerate fx close mid price value obsvalue"),
        "per": Field(Type.NAME, "currencydenom"),
    },
    needs=("time|date", "currency", "rate"),
)

POSITIONS = Layout(
    "positions",
    {
        "time": Field(Type.TIME, _TIME_NAMES),
        "date": Field(Type.TIME, f"asof asofdate positiondate {_DATE_NAMES}"),
        "member": _MEMBER,
        "account": _ACCOUNT,
        **_CONTRACT,
        "multiplier": _MULTIPLIER,
        "quantity": Field(Type.NUMBER, "netquantity netqty netposition quantity qty position net shares"),
        "side": Field(Type.NAME, "side longshort ls buysell direction"),
        "price": Field(Type.NUMBER, "price averageprice avgprice avgpx costprice settlementprice px"),
        "settlement_date": _SETTLEMENT_DATE,
        "currency": _CURRENCY,
    },
    needs=("member", "instrument", "quantity", "price"),
)

INSTRUMENTS = Layout(
    "instruments",
    {
        "instrument": _INSTRUMENT,
        "kind": Field(Type.NAME, f"kind {_KIND.names} producttype type", _KIND.vague_names, _KIND.words),
        "currency": _CURRENCY,
        "multiplier": _MULTIPLIER,
        "expiry": _EXPIRY,
        "family": Field(Type.NAME, "family"),
        "underlying": Field(Type.NAME, "underlying underlyingsymbol underlyingfuture"),
        "right": _RIGHT,
        "strike": _STRIKE,
        "volatility": Field(Type.NUMBER, "volatility impliedvolatility vol iv"),
        "interest_rate": Field(Type.NUMBER, "interestrate riskfreerate"),
        "changes": Field(Type.NAME, "changes pricechanges changetype returntype pricingmodel optionmodel"),
    },
    needs=("instrument", "kind|currency|multiplier"),
)

DIVIDENDS = Layout(
    "dividends",
    {
        "date": Field(Type.TIME, "exdate exdividenddate exdivdate exdividend date"),
        "instrument": _INSTRUMENT,
        "amount": Field(
            Type.NUMBER,
            "dividendpershare amountpershare dividendamount cashdividend cashamount dividend dividends dps amount",
        ),
        "currency": _CURRENCY,
    },
    needs=("date", "instrument", "amount"),
)

LAYOUTS = (TRADES, PRICES, COLLATERAL, RATES, POSITIONS, INSTRUMENTS, DIVIDENDS)
