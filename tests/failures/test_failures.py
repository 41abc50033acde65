import pytest

from tests.failures.cluster_faults import CLUSTER_FAULTS, restart_brokers_in_turn
from tests.failures.faults import FAULTS
from tests.failures.run import plan, run
from tests.support import skip_if_missing


@pytest.mark.slow
def test_no_trade_and_no_alert_is_lost_or_doubled_by_any_fault(tmp_path):
    with skip_if_missing():
        run(tmp_path, plan(len(FAULTS), seed=0), seed=0)


@pytest.mark.slow
def test_book_on_three_brokers_goes_on_without_any_one_of_them(tmp_path):
    quick = [fault for fault in CLUSTER_FAULTS if fault is not restart_brokers_in_turn]
    with skip_if_missing():
        run(tmp_path, quick, seed=0, broker_count=3)


def test_long_run_has_each_kind_of_fault_eight_times():
    faults = plan(200, seed=1, broker_count=3)
    assert min(map(faults.count, FAULTS + CLUSTER_FAULTS)) >= 8
