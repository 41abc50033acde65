import re
import subprocess

import yaml

from deploy.local.stack import DEPLOY
from tests.support import require

GROUPS = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
RULES = {rule["alert"]: rule for group in GROUPS for rule in group["rules"]}
CASES = DEPLOY / "prometheus/rules_test.yml"


def test_rules_pass_their_promtool_cases():
    result = subprocess.run([require("promtool"), "test", "rules", CASES], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_each_rule_has_a_case_that_fires_and_one_that_stays_quiet():
    checks = [check for case in yaml.safe_load(CASES.read_text())["tests"] for check in case["alert_rule_test"]]
    assert {check["alertname"] for check in checks if check["exp_alerts"]} == set(RULES)
    assert {check["alertname"] for check in checks if not check["exp_alerts"]} == set(RULES)


def test_each_rule_has_a_runbook_that_gives_its_severity():
    text = (DEPLOY.parent / "docs/runbooks.md").read_text()
    documented = {name: severity.lower() for name, severity in re.findall(r"^## (\w+)\n\n\*\*(\w+)", text, re.M)}
    assert documented == {name: rule["labels"]["severity"] for name, rule in RULES.items()}
    for name, rule in RULES.items():
        assert rule["annotations"]["runbook"] == f"docs/runbooks.md#{name.lower()}"
