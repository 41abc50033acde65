"""Builds PromQL queries for the book that is chosen on the dashboard."""

BOOK = 'book="$book"'
MEMBER = "member=${member:doublequote}"  # A name may hold a quote.

# Prometheus keeps showing a series for five minutes if it vanished while Prometheus itself was down.
_ANSWERING = "and on (job, instance) up == 1"
ACTIVE = f'crowdix_state{{{BOOK}, state="active"}} == 1 {_ANSWERING}'


def series(metric: str, *matchers: str) -> str:
    """Returns the selector of the book's metric `crowdix_<metric>`, with any further label matchers."""
    return f"crowdix_{metric}{{{', '.join([BOOK, *matchers])}}}"


def figure(metric: str, *matchers: str, by: str = "") -> str:
    """Returns the query for a gauge of the active engine: one line across takeovers, and nothing without one."""
    return f"max by ({by}) ({series(metric, *matchers)} and on (job, instance) ({ACTIVE}))"


def reading(metric: str, by: str = "") -> str:
    """Returns the query for a gauge of any worker that answers, active or not."""
    return f"max by ({by}) ({series(metric)} {_ANSWERING})"


def rate(counter: str, by: str) -> str:
    return f"sum by ({by}) (rate({series(counter)}[$__rate_interval]))"


def largest(expression: str, count: int = 10) -> str:
    return f"sort_desc(topk({count}, {expression}))"
