"""Puts the conclusion of a comparison of margin methods, at the same total collateral, into plain sentences."""

from collections.abc import Iterator, Mapping, Sequence

from riskcore.comparison.same_money import MIN_DAYS, SameMoney
from streams.reports.page import money


def verdict(same: SameMoney | None, titles: Mapping[str, str]) -> Iterator[str]:
    """Yields the sentences that say which methods protect best, and whether charging for crowding helps.

    `titles` has the title of each method that is shown. Other methods are not named.
    """
    if same is None or same.days < MIN_DAYS:
        have = f"there are {same.days}" if same else "there is none on which the methods can be given one total"
        yield f"The data cannot tell which method protects best: that takes {MIN_DAYS} days, and {have}."
        return
    shown = [name for name in same.methods if name in titles]
    worse = [titles[name] for name in shown if name in same.worse]
    best = [name for name in shown if name not in same.worse]
    at = (
        f"At the collateral of {titles[same.total_of]}, "
        f"and by the loss past margin on the worst {same.worst_days} of {same.days:,} days,"
    )
    least = same.methods[best[0]].measures["worst_days"] * (1 + 1e-9)
    first = [titles[name] for name in best if same.methods[name].measures["worst_days"] <= least]
    close = [titles[name] for name in best[len(first) :]]
    if not worse:
        yield f"{at} the data cannot tell which method protects best."
    elif not close:
        yield f"{at} {_protect(first)} best here."
    else:
        yield f"{at} {_listed(first)} did best, but the data cannot tell that from {_listed(close)}."
        yield f"{_protect(worse)} clearly worse."
    if {"margin_a", "var"} <= same.methods.keys() and same.total_of == "var":
        value, low, high = (gap := same.methods["margin_a"].differences["worst_days"])
        usual = same.methods["var"]
        if value == low == high == 0:
            yield "On those days, Margin(A) and VaR leave the same loss uncovered."
            return
        word = (
            "The data cannot tell whether charging for crowding helps"
            if not gap.is_clear
            else f"Charging for crowding {'helps' if value < 0 else 'protects worse'} here"
        )
        if gap.is_clear and not worse:
            word = f"Beside VaR alone, charging for crowding does {'better' if value < 0 else 'worse'}"
        yield (
            f"{word}: on such a day Margin(A) leaves {money(abs(value))} {'less' if value < 0 else 'more'} uncovered "
            f"than VaR's {money(usual.measures['worst_days'])}. "
            f"The difference is between {money(low)} and {money(high)}."
        )


def _listed(names: Sequence[str]) -> str:
    """Joins names as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _protect(names: Sequence[str]) -> str:
    """Returns "a protects" or "a and b protect"."""
    return f"{_listed(names)} protect{'s' * (len(names) == 1)}"
