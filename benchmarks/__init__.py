"""Speed and memory, most of them measured beside a plain alternative in the same run.

Each module in `__main__.NAMES` is a benchmark, whose `run` gives its results. `capacity`, `limits`, `standby` and
`upgrade` are longer, and are run by themselves. The rest are shared parts: `results` prints a measurement, `rig` starts
servers and workers, `market` simulates trades, and `plain_faust` and `relay` are the plain alternatives to the service.
"""
