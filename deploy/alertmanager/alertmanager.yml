# Written for compose. `make stack` runs this file with its own address for the pager.
route:
  receiver: on-duty
  group_by: [alertname, book]
  # Long enough for an alert to arrive together with one that inhibits it.
  group_wait: 5s
  group_interval: 1m
  repeat_interval: 4h
  routes:
    # A light changes only at a close, and may stand for months.
    - matchers: ['alertname=~"Backtest.*"']
      receiver: on-duty
      repeat_interval: 24h
    - matchers: ['severity="critical"']
      receiver: on-duty
      repeat_interval: 15m

inhibit_rules:
  - source_matchers: ['alertname="CrowdingCritical"']
    target_matchers: ['alertname="CrowdingWarning"']
    equal: [book]
  # With no engine the figures vanish and their alerts lapse. That must not reach anyone as "resolved".
  - source_matchers: ['alertname="NoActiveEngine"']
    target_matchers: ['area="book"']
    equal: [book]

receivers:
  - name: on-duty
    # This pager only prints. Put your own service here.
    webhook_configs:
      - url: http://pager:8461/
        send_resolved: true
