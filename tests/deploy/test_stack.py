"""One real stack, from the shipped settings. It pages, then follows the simulated market, then loses its engine.

Each of those is a fixture that builds on the one before, so the tests can run alone or in any order.
"""

import math
import re
from contextlib import closing

import msgspec
import pytest
from kafka import KafkaProducer

from deploy.local.stack import Ports, Stack, check_installed
from riskcore.events import Clock
from tests.support import eventually, skip_if_missing
from tests.support.dashboards import DASHBOARDS, queries
from tests.support.events import close, trade

pytestmark = pytest.mark.slow

BOOK = "stack"
PATIENCE_SECONDS = 120


@pytest.fixture(scope="module")
def stack(kafka_address, redis_server, tmp_path_factory):
    with skip_if_missing():
        check_installed()
    edits = {"_interval: 5s": "_interval: 1s", "book: main": f"book: {BOOK}"}
    stack = Stack(tmp_path_factory.mktemp("stack"), kafka_address, redis_server.url, Ports(), edits)
    stack.crowdix.arguments += ["--book", BOOK, "--snapshot-seconds", "1", "--http-token-file", stack.token_file]
    with stack:
        yield stack


def values(stack, query):
    return [sample.value for sample in stack.prometheus.query(query)]


@pytest.fixture(scope="module")
def spike(stack, kafka_address):
    """A calm book crowds and trades back within one record, so that no scrape can see it."""

    def send(events):
        with closing(KafkaProducer(bootstrap_servers=kafka_address)) as producer:
            producer.send(f"crowdix.{BOOK}.trades", msgspec.json.encode(events)).get(30)

    def pages_with(words):
        pages.extend(stack.pager.new_pages())
        return [page for page in pages if words in page]

    pages, pairs = [], [(f"long{n}", f"short{n}") for n in range(9)]
    send([trade(buyer, seller, instrument=f"own-{buyer}") for buyer, seller in pairs])
    eventually(lambda: values(stack, 'crowdix_events_total{type="trade"}') == [9], PATIENCE_SECONDS)
    calm = values(stack, "crowdix_crowding_peak")
    crowd = [trade(buyer, seller, quantity=10_000) for buyer, seller in pairs]
    send(crowd + [trade(seller, buyer, quantity=10_000) for buyer, seller in pairs])
    crowding = eventually(lambda: pages_with("Crowding"), PATIENCE_SECONDS)
    scraped = values(stack, "max_over_time(crowdix_index[1h])")
    send([Clock(seconds=3_600)])
    overdue = eventually(lambda: pages_with("CallOverdue book=stack: long0 "), PATIENCE_SECONDS)
    send([close(1)])
    return {"calm": calm, "pages": crowding, "overdue": overdue, "highest scraped": scraped}


@pytest.fixture(scope="module")
def live(stack, spike):
    """Each panel's answer, once all have one."""

    def answers():
        found = {name: stack.prometheus.query(query) for name, query in queries(BOOK, "CM01").items()}
        empty = [name for name, samples in found.items() if not samples]
        assert not empty, "\n".join(map(str, empty))
        return found

    stack.start_feed("--book", BOOK)
    eventually(lambda: values(stack, 'crowdix_member_own_risk{member="CM01"} > 0'), PATIENCE_SECONDS)
    return eventually(answers, PATIENCE_SECONDS)


@pytest.fixture(scope="module")
def dead(stack, live):
    stack.crowdix.kill()
    eventually(lambda: values(stack, "up") == [0], PATIENCE_SECONDS)
    return {name: values(stack, query) for name, query in queries(BOOK, "CM01").items()}


def test_crowded_trades_in_kafka_page_once_though_no_scrape_saw_them(spike):
    assert spike["calm"] == [0, 0]
    assert spike["highest scraped"] == [pytest.approx(1 / 3, abs=0.03)]
    assert spike["pages"] == [
        "CRITICAL CrowdingCritical book=stack: CrowdIx reached its critical level. "
        "See docs/runbooks.md#crowdingcritical"
    ]


def test_overdue_page_names_the_member_and_the_amount_and_links_to_its_page(stack, spike):
    link = re.escape(f"{stack.crowdix.url}/#member=long0")
    assert re.search(rf"long0 is past its deadline, with \d+\.\d\d outstanding. See {link} and ", spike["overdue"][0])


def test_every_panel_has_data_from_the_simulated_market(live):
    for (*panel, legend), samples in live.items():
        assert all(math.isfinite(sample.value) for sample in samples), panel
        assert all(set(re.findall(r"{{(\w+)}}", legend)) == set(sample.labels) for sample in samples), panel
    assert [sample.value for sample in live["market", "Engine", "Engine"]] == [1]
    thresholds = live["market", "CrowdIx and its thresholds", "{{level}}"]
    assert {labels["level"]: value for labels, value in thresholds} == {"warning": 0.62, "critical": 0.72}
    top = [sample.value for sample in live["market", "Top members", "{{member}}"]]
    assert len(top) == 10 and top == sorted(top, reverse=True)


def test_variables_offer_the_book_and_its_members(stack, live):
    offered = {}
    for variable in DASHBOARDS["member"]["templating"]["list"]:
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        samples = stack.prometheus.query(f"last_over_time({series.replace('$book', BOOK)}[1h])")
        offered[variable["name"]] = {sample.labels[label] for sample in samples}
    assert offered["book"] == {BOOK}
    assert {"CM01", "long0"} <= offered["member"]


def test_with_the_engine_dead_no_panel_shows_a_figure(dead):
    for name, dashboard in DASHBOARDS.items():
        numbers = [panel["title"] for panel in dashboard["panels"] if panel["type"] != "timeseries"]
        shown = {
            title: found for (board, title, _), found in dead.items() if board == name and title in numbers and found
        }
        assert shown == {"Engine": [0]} | ({"Workers down": [1]} if name == "pipeline" else {})
