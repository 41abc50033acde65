"""PromQL for the chosen book."""

BOOK = 'book="$book"'
MEMBER = "member=${member:doublequote}"  # A name may hold a quote.

# Prometheus keeps showing a series for five minutes if it vanished while Prometheus itself was down.
_ANSWERING = "and on (job, instance) up == 1"
ACTIVE = f'crowdix_state{{{BOOK}, state="active"}} == 1 {_ANSWERING}'


def series(metric: str, *matchers: str) -> str:
    return f"crowdix_{metric}{{{', '.join([BOOK, *matchers])}}}"


def figure(metric: str, *matchers: str, by: str = "") -> str:
    """A gauge of the active engine: one line across takeovers, and nothing while there is none."""
    return f"max by ({by}) ({series(metric, *matchers)} and on (job, instance) ({ACTIVE}))"


def reading(metric: str, by: str = "") -> str:
    """A gauge of any worker that answers, active or not."""
    return f"max by ({by}) ({series(metric)} {_ANSWERING})"


def rate(counter: str, by: str) -> str:
    return f"sum by ({by}) (rate({series(counter)}[$__rate_interval]))"


def largest(expression: str, count: int = 10) -> str:
    return f"sort_desc(topk({count}, {expression}))"
