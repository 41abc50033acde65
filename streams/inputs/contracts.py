"""Names a contract from its symbol, expiry and strike, so that tables and FIX give it the same name."""

import re
from decimal import Decimal
from typing import Literal, NamedTuple, Self

Naming = Literal["auto", "symbol", "terms"]
"""Whether a symbol alone names a contract: if it looks so ("auto"), always ("symbol") or never ("terms")."""

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_MONTH_CODES = "FGHJKMNQUVXZ"
_MONTHS_AHEAD = 2
"""A contract on oil expires one or two months before the month that it is named after."""
_IDENTIFIER = re.compile(r"\d{5,}|[A-Z]{2}[A-Z\d]{9}\d")
_NAME = re.compile(r"(.+)-((?:19|20)\d{4}(?:\d\d|W\d)?)(?:-([CP]?)(-?\d+(?:\.\d+)?))?")
_NAMED_MONTH = rf"(?P<month>{'|'.join(MONTHS)})[A-Z]*"
_CONTRACT_MONTHS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>(?:19|20)\d\d)\W?(?P<month>0[1-9]|1[0-2])(?:00|(?P<rest>W[1-5]))?",
        r"(?P<month>0?[1-9]|1[0-2])\W(?P<year>(?:19|20)\d\d)",
        rf"{_NAMED_MONTH}\W*(?P<year>(?:19|20)?\d\d)",
        rf"(?P<year>(?:19|20)\d\d)\W*{_NAMED_MONTH}",
        rf"(?P<month>[{_MONTH_CODES}])\W?(?P<year>(?:20)?\d\d)",
    )
]


class ContractDescription(NamedTuple):
    """What one row or FIX report says about the instrument that it refers to."""

    symbol: str
    expiry: str = ""
    """The expiry as YYYYMMDD or YYYYMM, or the source's own text if it is neither."""
    right: str = ""
    """C for a call, P for a put, and otherwise empty."""
    strike: Decimal | None = None
    series: str = ""
    """The code that tells a company's other securities from its ordinary shares."""
    is_identifier: bool = False
    """Whether the source says that the symbol identifies this one contract."""
    detail: str = ""
    """Whatever else the source has to tell contracts apart by, where it gives no expiry."""
    also: "ContractDescription | None" = None
    """A second description of the same contract, if the source gives one."""

    @classmethod
    def named(cls, name: str) -> Self:
        """Parses a name that the method `name` made. Any other name is taken as a bare symbol."""
        if parts := _NAME.fullmatch(name):
            return cls(parts[1], parts[2], parts[3] or "", Decimal(parts[4]) if parts[4] else None)
        return cls(name)

    @property
    def is_derivative(self) -> bool:
        return bool(self.expiry or self.right or self.detail or self.strike is not None)

    def name(self, naming: Naming = "auto") -> str:
        """Returns the instrument's name, such as AAA-202403 or AAA-20240328-C250.

        It depends only on this description and `naming`, so it is the same in every run.
        """
        symbol = f"{self.symbol}.{self.series}" if self.series else self.symbol
        if not self.is_derivative or naming == "symbol" or (naming == "auto" and self.is_spelled_out()):
            return symbol
        return "-".join(filter(None, (symbol, self.expiry or self.detail, self.right + self._strike)))

    def is_spelled_out(self) -> bool:
        """Whether the symbol alone names the contract, as ESH4 and an ISIN do, and as ES and 6E do not."""
        symbol = self.symbol.upper()
        if self.is_identifier or _IDENTIFIER.fullmatch(symbol):
            return True
        if self._strike.replace(".", "").strip("-0") not in symbol.replace(".", ""):
            return False
        if self.detail and not self.strike:
            return True
        if (month := self.month) is None:
            return any(map(str.isdigit, symbol)) and self.expiry in symbol
        return any(_spells(symbol, month + ahead) for ahead in range(_MONTHS_AHEAD + 1))

    @property
    def month(self) -> int | None:
        """The month of the expiry, counted from January of the year 0, or None if the expiry gives no month."""
        found = re.match(r"(\d{4})(0[1-9]|1[0-2])", self.expiry, re.ASCII)
        return 12 * int(found[1]) + int(found[2]) - 1 if found else None

    def may_expire_in(self, month: int) -> bool:
        """Whether the contract's last day can fall in `month`, which is counted from January of the year 0.

        A contract that gives only its month may expire up to `_MONTHS_AHEAD` months before that.
        """
        early = 0 if len(self.expiry) == len("YYYYMMDD") else _MONTHS_AHEAD
        return self.month is None or 0 <= self.month - month <= early

    def describe(self) -> str:
        """Returns the symbol and terms as they are shown in an error message."""
        return " ".join(filter(None, (self.symbol, self.series, self.expiry or self.detail, self.right + self._strike)))

    @property
    def _strike(self) -> str:
        return "" if self.strike is None else f"{self.strike.normalize():f}"


def contract_month(text: str) -> str | None:
    """Returns YYYYMM for a month such as 202403, 2024-03, 03/2024, Mar-24 or H24, and None for other text.

    FIX's week, as in 202403w2, is kept.
    """
    for pattern in _CONTRACT_MONTHS:
        if found := pattern.fullmatch(text.upper()):
            month = found["month"]
            year = int(found["year"])
            number = int(month) if month.isdigit() else (MONTHS if month in MONTHS else _MONTH_CODES).index(month) + 1
            return f"{year if year > 99 else 2000 + year}{number:02}{found.groupdict().get('rest') or ''}"
    return None


def _spells(symbol: str, months: int) -> bool:
    """Whether `symbol` contains a usual spelling of a month, which is given as months since the year 0."""
    year, month = divmod(months, 12)
    yy = f"{year % 100:02}"
    mm = f"{month + 1:02}"
    word = MONTHS[month]
    code = _MONTH_CODES[month]
    ways = (
        rf".{code}(?:(?:00|20)?{yy}|{yy[1]}(?!\d))",  # ESH4, ESH24
        rf"{word}\W?(?:20)?{yy}|{yy}\W?{word}",  # FESX MAR24, NIFTY24MARFUT
        rf"{yy}\W?{mm}|{mm}\W?(?:20)?{yy}",  # cu2403, AAPL 240315C00170000
        rf"\D{yy}{'123456789OND'[month]}[0-3]\d",  # NIFTY2430722000CE
    )
    return bool(re.search("|".join(ways), symbol))
