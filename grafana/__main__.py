"""Writes the dashboards' JSON files, for `make dashboards`."""

from grafana.build import FOLDER, built

for name, text in built().items():
    (FOLDER / name).write_text(text)
    print(f"Wrote {FOLDER / name}")
