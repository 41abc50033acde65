"""How Crowdix and the services around it are run.

`local` starts real servers without Docker, for tests, benchmarks and `make stack`. `pager` is a webhook that prints
Alertmanager's pages. The other files here are the Dockerfile and the settings that docker-compose.yml uses.
"""
