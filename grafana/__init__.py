"""Grafana's dashboards as code. `make dashboards` writes them to dashboards/.

`market`, `member` and `pipeline` are the three dashboards. They are made of `panels` and the PromQL in `queries`,
inside the `frame` that all share. `build` turns them into JSON.
"""
