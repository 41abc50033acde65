"""Stops the run at a column that no field has taken, but which looks as if it changes what a row means."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from streams.errors import InputError
from streams.inputs.files.inputs import Inputs
from streams.inputs.files.readers import corrections
from streams.inputs.files.schema.columns import Layout, Mappings, list_first, simplified, values, without_unit, words
from streams.inputs.files.schema.layouts import FUTURE, OPTION, SIDES, STOCK
from streams.inputs.files.values import currencies, spellings
from streams.inputs.files.values.records import Records

_IDENTITY = ("instrument", "expiry", "expiry_year", "right", "strike", "series")
_MAX_VALUES = 1_000


@dataclass(frozen=True)
class _UnusedColumn:
    """One unused column, with the tests of whether its values make a difference to the figures.

    Each test returns its evidence as a phrase for the error message, or "" if the column is harmless.
    """

    records: Records
    index: int
    inputs: Inputs

    def separates_contracts(self) -> str:
        """Finds two values for what is read as one contract.

        In a table of prices, they must also be for the same date and time.
        """
        return self.separates_within_a_day() if self.records.kind == "prices" else self._separates(_IDENTITY)

    def separates_within_a_day(self) -> str:
        """Finds two values for one contract on the same date and, in a table of prices, at the same time."""
        by = ("date", "time") if self.records.kind == "prices" else ("date",)
        return self._separates(_IDENTITY) and self._separates((*_IDENTITY, *by))

    def is_foreign(self) -> str:
        """Finds currencies, unless there is only one and it can be the book's."""
        found = [text for text in self._values() if not spellings.number_readings(text)]
        is_books = len(found) == 1 and self.inputs.currency in (None, currencies.code(found[0]))
        return "" if is_books else _holding(found)

    def is_not_one(self) -> str:
        """Finds numbers other than 0 and 1."""
        readings = {text: set(spellings.number_readings(text).values()) for text in self._values()}
        return _holding([text for text, numbers in readings.items() if numbers and not numbers & {0, 1}])

    def sizes_contracts(self) -> str:
        """Finds lot sizes in a table that has expiries. A stock's lot is only the least that can be traded."""
        return self.is_not_one() if "expiry" in self.records.columns else ""

    def is_not_new(self) -> str:
        """Finds statuses that are not known to mean an ordinary trade."""
        return _holding([text for text in self._values() if not corrections.says_new(text, self.inputs.statuses)])

    def undoes_a_trade(self) -> str:
        """Finds words such as "cancelled" that the user has not declared harmless."""
        undoing = [text for text in self._values() if re.fullmatch(f"{_UNDOING}|ca", simplified(text))]
        return _holding([text for text in undoing if not corrections.says_new(text, self.inputs.statuses)])

    def separates_where_filled(self) -> str:
        """Finds two values for one contract on the same date, where neither is blank."""
        return self._separates((*_IDENTITY, "date"), blanks=False) and self.separates_within_a_day()

    def describes_months(self) -> str:
        """Finds descriptions that name a month, as in MAR24, and differ for one contract."""
        first = "\n".join(set(values(self.index, self.records.sample)))
        has_months = re.search(rf"(?i)(?<![a-z]){_MONTH_NAME}[ -]?(20)?\d\d\b", first)
        return self.separates_contracts() if has_months else ""

    def separates_options(self) -> str:
        """Finds two values for one contract in a table that has strikes."""
        return self.separates_contracts() if "strike" in self.records.columns else ""

    def ends_an_order(self) -> str:
        """Finds an expiry that may be an order's and not a contract's, given that this column is a time in force."""
        records = self.records
        is_open = "expiry" in records.columns and "kind" not in records.columns and not records.is_blank("expiry")
        return f"so {records.heading('expiry')!r} may be an order's; if so, pass --column expiry=" if is_open else ""

    def varies(self) -> str:
        return _holding(found) if len(found := self._values()) > 1 else ""

    def gives_a_side(self) -> str:
        """Finds any value, unless the table names its buyers and so needs no side."""
        return "" if "buyer" in self.records.columns else self.is_filled()

    def beats_the_close(self) -> str:
        """Finds settlement prices, unless the price that was taken is one already."""
        return "" if re.search("settl|sttl", self.records.heading("price").lower()) else self.is_not_one()

    def is_filled(self) -> str:
        """Finds values that are neither blank nor zero."""
        return _holding([text for text in self._values() if text.strip("0.,%")])

    def _values(self) -> list[str]:
        """Returns the column's distinct values, without blanks and dashes. It stops once it is past `_MAX_VALUES`."""
        found: dict[str, None] = {}
        for _, cells in self.records.whole_rows():
            found[cells[self.index].strip()] = None
            if len(found) > _MAX_VALUES:
                break
        return [text for text in found if text.strip("-")]

    def _separates(self, fields: Sequence[str], blanks: bool = True) -> str:
        """Finds two rows that agree in `fields` but differ in this column.

        A correction may differ from an earlier row. An empty cell counts as a value only if `blanks` is set.
        """
        records = self.records
        seen = dict[tuple[str, ...], str]()
        key_columns = [records.columns[field] for field in fields if field in records.columns]
        for row in records.whole_rows():
            text = row[1][self.index].strip()
            first = seen.setdefault(tuple(row[1][at].strip() for at in key_columns), text) if text or blanks else text
            if first.casefold() != text.casefold() and not corrections.is_correction(records, row):
                return f"is both {first!r} and {text!r} for {records.text(row, 'instrument') or 'the instrument'}"
        return ""


class _Check(NamedTuple):
    """One way in which an unused column can matter: how to suspect it, and how to confirm that."""

    kinds: str
    """The kinds of table to check, separated by spaces."""
    noun: str
    """What the error message says that the column looks like."""
    field: str | None
    """The field that the column may be. The check is skipped if the table has that field, or the user has set it."""
    matters: Callable[[_UnusedColumn], str]
    """The test that confirms the suspicion."""
    heading: str = "$^"
    """A column is suspect if this pattern is found in its heading's `words`."""
    values: str = "$^"
    """A column is suspect if all its sampled values, as `simplified` gives them, match this pattern."""
    unless: str = "$^"
    """A column is never suspect if this pattern is found in its heading's `words`."""
    any_value: str = "$^"
    """A column is suspect if any of its sampled values, as `simplified` gives them, matches this pattern."""
    use_as: str = ""
    """The field to suggest the column for, even if another column has that field already."""


_HELD = "trades positions"
_QUOTED = "trades positions prices"
_COSTS = r"comm|\bfees?\b|tax|charge|brokerage|levy"
_UNDOING = (
    "(trade)?(cancell?ed|cancellation|busted|rejected|voided|unmatched|reversed|reversal|declined)"
    "|annulée?|annullato|cancelad[oa]|anulad[oa]|storniert"
)
_MONTH_NAME = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_CHECKS = (
    _Check(
        _QUOTED,
        "an expiry",
        "expiry",
        _UnusedColumn.separates_contracts,
        r"expir|xpry|matur|vencim|verfall|fällig|échéance|\b(exp|mat|mmy|tenor|prompt|serie)\b|^exp(d|m|y)"
        r"|last trad\w* d|(deliv\w*|contr\w*|fut\w*|cont) ?(month|mth|period|date|code)|^contract( name)?$",
        unless=r"order|\b(days|time|years) to\b",
    ),
    _Check(
        _QUOTED,
        "an expiry",
        "expiry",
        _UnusedColumn.separates_within_a_day,
        r"month|\b(mth|year|period|term)\b",
        rf"{_MONTH_NAME}(20)?\d\d",
        unless="settl",
    ),
    _Check(_QUOTED, "a contract's name", "expiry", _UnusedColumn.describes_months, "desc|name$", use_as="instrument"),
    _Check(_HELD, "an order's time in force", None, _UnusedColumn.ends_an_order, "^(tif|time in force)$"),
    _Check(_QUOTED, "a strike", "strike", _UnusedColumn.separates_contracts, r"strike|strk|exercise|basispreis"),
    _Check(
        _QUOTED,
        "put or call",
        "right",
        _UnusedColumn.separates_contracts,
        r"put.*call|call.*put|opt\w* ?(ty?p|right|kind)|^(p ?c|c ?p) ?(flag|ind\w*)$",
        "call|put|ce|pe|xx",
    ),
    _Check(_QUOTED, "put or call", "right", _UnusedColumn.separates_options, values=f"c|p|f|call|put|{FUTURE}"),
    _Check(
        _QUOTED, "a kind of instrument", "kind", _UnusedColumn.separates_contracts, values=f"{STOCK}|{FUTURE}|{OPTION}"
    ),
    _Check(
        _HELD, "a series", "series", _UnusedColumn.separates_contracts, r"series|\bsrs\b|suffix|share ?class|^class$"
    ),
    _Check(
        _QUOTED,
        "what tells two instruments apart",
        None,
        _UnusedColumn.separates_where_filled,
        r"^(symbol|ticker|isin|cusip|conid|(security|instrument) ?id|(local|trading|contract) ?symbol)$",
        use_as="instrument",
    ),
    _Check(
        "prices",
        "what tells two prices apart",
        None,
        _UnusedColumn.separates_within_a_day,
        r"series|board|segment|sgmt|market$|\bmkt\b|exch|venue|session|source|class|status|\bty?pe?\b",
        r"[^\W\d].*",
    ),
    _Check(
        "prices",
        "a settlement price",
        None,
        _UnusedColumn.beats_the_close,
        r"(sett|sttl)\w*( ?(pr|px|val)\w*)?$",
        unless="prev|prior|prvs|date|day|last",
        use_as="price",
    ),
    _Check(
        f"{_QUOTED} collateral instruments dividends",
        "a currency",
        "currency",
        _UnusedColumn.is_foreign,
        r"currenc|ccy|crncy|\b(curr?|cry)\b",
        "|".join(currencies.IN_DOLLARS).lower(),
        unless=f"{_COSTS}|pair",
    ),
    _Check(
        f"{_HELD} instruments",
        "a multiplier",
        "multiplier",
        _UnusedColumn.is_not_one,
        r"multipl|\bmult\b|(contract|ctr|cont) ?(size|unit|factor)|point ?val|(price|px) ?(factor|scale)",
        unless=f"{_COSTS}|margin",
    ),
    _Check(_HELD, "a multiplier", "multiplier", _UnusedColumn.sizes_contracts, r"lot ?(size|qty)|(market|board) ?lot"),
    _Check("trades", "a side", "side", _UnusedColumn.gives_a_side, r"\bside\b|buy.*sell|^b ?s\b", "|".join(SIDES)),
    _Check("positions", "a side", "side", _UnusedColumn.gives_a_side, r"\bside\b|long.*short", "|".join(SIDES)),
    _Check(
        "trades",
        "a status",
        None,
        _UnusedColumn.is_not_new,
        r"status|\b(state?|sts)\b|cancel|\bcxl|bust|void|reject|revers|storno",
        unless=r"settl|pay|order|alloc|report|client|customer|account|member|(\b|cancel\w*)(id|date|time|by|reason)$",
        use_as="status",
    ),
    _Check(
        "trades",
        "a status",
        None,
        _UnusedColumn.undoes_a_trade,
        r"stat|remark|comment|condition|result|\b(notes?|flags?)\b|^codes?$",
        unless=r"^state$",
        any_value=_UNDOING,
        use_as="status",
    ),
    _Check(
        "trades", "what tells totals from fills", None, _UnusedColumn.varies, r"level ?of ?detail|data ?discriminator"
    ),
    _Check("trades", "the quantity's unit", None, _UnusedColumn.varies, r"(qty|quantity) ?(ty?pe?|unit)$"),
    _Check(
        "collateral",
        "a haircut",
        "haircut",
        _UnusedColumn.is_filled,
        r"hair ?cut",
        unless="value|amount|after|post|pre",
    ),
    _Check(
        "rates",
        "the currency that rates are in",
        "per",
        _UnusedColumn.is_foreign,
        r"\b(base|quote|counter|from|to|per)\b",
    ),
    _Check(
        "rates",
        "how many units a rate is for",
        None,
        _UnusedColumn.is_not_one,
        r"^(units?|nominal|amount|multiplier|quantity|qty|einheit)$",
    ),
)


def check_unused(records: Records, layout: Layout, mappings: Mappings, inputs: Inputs) -> None:
    """Raises InputError if an unused column would change the figures, or if one name has two kinds of instrument."""
    found = list(_complaints(records, layout, mappings, inputs))
    if "kind" in records.columns and layout.kind != "instruments":
        column = _UnusedColumn(records, records.columns["kind"], inputs)
        if evidence := column.separates_contracts():
            found.append(f"column {records.heading('kind')!r} {evidence}; {_remedies(records.heading('kind'), None)}")
    if found:
        raise InputError(f"{records.file}: " + ". Also, ".join(found))


def _complaints(records: Records, layout: Layout, mappings: Mappings, inputs: Inputs) -> Iterator[str]:
    """Yields a message for each unused column that a check suspects and confirms."""
    kind = layout.kind
    header = records.header
    settled = {field for field in layout.fields if mappings.find(kind, field, header.names) is not None}
    passed_over = {name for field in settled for name in layout.fields[field].names.split()}
    # Under `type` any word passes, so that column may be about something else altogether.
    vague = [header.columns["type"]] if "type" in header.columns and "type" not in settled else []
    for index in (*header.unused, *vague):
        name = header.label(index)
        sampled = set(map(simplified, values(index, records.sample)))
        if mappings.ignores(name) or without_unit(name) in passed_over:
            continue
        for check in _CHECKS:
            is_open = kind in check.kinds.split() and check.field not in {*settled, *header.columns}
            if not is_open or (index in vague and check.use_as) or not _is_suspect(check, words(name), sampled):
                continue
            if evidence := check.matters(_UnusedColumn(records, index, inputs)):
                field = check.use_as or check.field
                remedies = _remedies(name, field and f"{kind}.{field}")
                yield f"column {name!r} is not used, but it looks like {check.noun}, and {evidence}; {remedies}"
                break


def _is_suspect(check: _Check, heading: str, sampled: set[str]) -> bool:
    """Whether a column's heading or sampled values look like what the check is for."""
    return not re.search(check.unless, heading) and bool(
        re.search(check.heading, heading)
        or (sampled and all(re.fullmatch(check.values, text) for text in sampled))
        or any(map(re.compile(check.any_value).fullmatch, sampled - {""}))
    )


def _remedies(name: str, field: str | None) -> str:
    """Returns the part of the error message that lists the flags with which to settle the matter."""
    use = f'use it with --column "{field}={name}", ' if field else ""
    return f'{use}choose rows with --where "{name}=VALUE", or pass --ignore-column "{name}" if it changes nothing'


def _holding(texts: Sequence[str]) -> str:
    """Returns the evidence that a column holds these texts, or "" if there are none."""
    return f"holds {list_first([repr(text[:40]) for text in texts], 4)}" if texts else ""
