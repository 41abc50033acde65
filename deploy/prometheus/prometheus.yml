# Written for compose. `make stack` runs this file with its own addresses and paths.
global:
  # Under a minute, which is how long the engine remembers a spike in CrowdIx.
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - /etc/prometheus/rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: crowdix
    authorization:
      credentials_file: /run/secrets/http_token
    # Where a worker and its target disagree on the book, the worker is right.
    honor_labels: true
    static_configs:
      # An entry for each book, with all its workers. The label names the book when none of them answers.
      - targets: ["crowdix:8460"]
        labels:
          book: main
          # Where a browser finds this worker, for the link in a page. With several, give each an entry of its own.
          board: http://127.0.0.1:8460
