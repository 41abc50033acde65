from tests.failures.faults import FAULTS
from tests.failures.run import run
from tests.support import skip_if_missing


def test_no_trade_and_no_alert_is_lost_or_doubled_by_any_fault(tmp_path):
    with skip_if_missing():
        run(tmp_path, len(FAULTS), seed=0)
