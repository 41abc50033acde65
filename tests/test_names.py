"""A search for a class's name must find that class, and no other."""

import ast
from collections import defaultdict

from tests.support.manual import ROOT

FOLDERS = ("benchmarks", "crowdix", "deploy", "examples", "grafana", "riskcore", "streams", "tests")


def test_no_two_classes_share_a_name():
    files_by_name = defaultdict(list)
    for folder in FOLDERS:
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ClassDef):
                    files_by_name[node.name.lstrip("_")].append(str(path.relative_to(ROOT)))

    assert "Engine" in files_by_name
    assert {name: files for name, files in files_by_name.items() if len(files) > 1} == {}
