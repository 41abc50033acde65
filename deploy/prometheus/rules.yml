# Every rule groups by book, so that an alert keeps its identity when a standby takes over.
groups:
  # Only the active engine exports these figures. `keep_firing_for` bridges a takeover, and outlasts the wait of
  # NoActiveEngine, which then inhibits them.
  - name: book
    rules:
      # No threshold here: the engine judges every event by its own settings, and remembers the worst for a minute.
      - alert: CrowdingWarning
        expr: max by (book) (crowdix_crowding_peak{level="warning"}) == 1
        keep_firing_for: 1m
        labels: {severity: warning, area: book}
        annotations:
          summary: CrowdIx reached its warning level.
          runbook: docs/runbooks.md#crowdingwarning

      - alert: CrowdingCritical
        expr: max by (book) (crowdix_crowding_peak{level="critical"}) == 1
        keep_firing_for: 1m
        labels: {severity: critical, area: book}
        annotations:
          summary: CrowdIx reached its critical level.
          runbook: docs/runbooks.md#crowdingcritical

      # The link leads to the active engine: to its target's label `board`, or else to the address that is scraped.
      - alert: CallOverdue
        expr: max by (book, member) (crowdix_member_call_outstanding and crowdix_member_call_overdue == 1)
        keep_firing_for: 1m
        labels: {severity: critical, area: book}
        annotations:
          summary: '{{ $labels.member }} is past its deadline, with {{ $value | printf "%.2f" }} outstanding.'
          link: >-
            {{ with printf "crowdix_state{book=%q, state='active'} == 1 and on (job, instance) up == 1" $labels.book | query -}}
            {{ or (first . | label "board") (first . | label "instance" | print "http://") }}/#member={{ urlquery $labels.member }}
            {{- end }}
          runbook: docs/runbooks.md#calloverdue

      - alert: DefaultFundLow
        expr: max by (book) (crowdix_default_fund_used_ratio >= crowdix_default_fund_threshold_ratio)
        keep_firing_for: 1m
        labels: {severity: critical, area: book}
        annotations:
          summary: "Use of the default fund is at {{ $value | humanizePercentage }}, which reaches its threshold."
          runbook: docs/runbooks.md#defaultfundlow

      - alert: BacktestAmber
        expr: max by (book) (crowdix_backtest_light{light="amber"}) == 1
        keep_firing_for: 1m
        labels: {severity: warning, area: book}
        annotations:
          summary: Losses have passed the requirement more often than chance is likely to explain.
          runbook: docs/runbooks.md#backtestamber

      - alert: BacktestRed
        expr: max by (book) (crowdix_backtest_light{light="red"}) == 1
        keep_firing_for: 1m
        labels: {severity: critical, area: book}
        annotations:
          summary: Losses have passed the requirement so often that it is almost surely too low.
          runbook: docs/runbooks.md#backtestred

      - alert: StressPeriod
        expr: max by (book) (crowdix_stress_probability and crowdix_stress_period == 1)
        keep_firing_for: 1m
        labels: {severity: warning, area: book}
        annotations:
          summary: "The stress model finds a stress period, with probability {{ $value | humanizePercentage }}."
          runbook: docs/runbooks.md#stressperiod

      # By counters, because a worker that takes over from a dead feed has no time of a last price to show.
      # Trades stop moving a mark once it has had a price that day, so they count only in a book with no price feed.
      - alert: PricesStale
        expr: |
          (
            sum by (book) (increase(crowdix_events_total{type=~"trade|price|prices"}[2m])) == 0
            or sum by (book) (increase(crowdix_events_total{type=~"price|prices"}[2m])) == 0
            and sum by (book) (increase(crowdix_events_total{type=~"price|prices"}[1d])) > 0
          )
          and on (book) crowdix_pending_closes > 0
        for: 8m
        keep_firing_for: 1m
        labels: {severity: warning, area: book}
        annotations:
          summary: A day is open, and no new price has arrived for 10 minutes.
          runbook: docs/runbooks.md#pricesstale

      - alert: PricesMissing
        expr: max by (book) (crowdix_missing_prices) > 0
        for: 1m
        keep_firing_for: 1m
        labels: {severity: critical, area: book}
        annotations:
          summary: A rate, price or haircut is missing, so the figures leave out a position or some collateral.
          runbook: docs/runbooks.md#pricesmissing

      - alert: PriceFeedBehind
        expr: max by (book) (crowdix_stale_prices) > 0
        for: 1m
        keep_firing_for: 1m
        labels: {severity: warning, area: book}
        annotations:
          summary: "Instruments whose trades have left their last price event behind: {{ $value }}."
          runbook: docs/runbooks.md#pricefeedbehind

      # Official closes may come a little after the next day's first events.
      - alert: CloseMissing
        expr: max by (book) (crowdix_missing_closes) > 0
        for: 5m
        keep_firing_for: 1m
        labels: {severity: warning, area: book}
        annotations:
          summary: "Days that ended with no close: {{ $value }}."
          runbook: docs/runbooks.md#closemissing

      - alert: BookUnbalanced
        expr: max by (book) (crowdix_unbalanced_instruments) > 0
        for: 1m
        keep_firing_for: 1m
        labels: {severity: warning, area: book}
        annotations:
          summary: "Instruments whose buys and sells stay out of balance: {{ $value }}."
          runbook: docs/runbooks.md#bookunbalanced

  - name: pipeline
    rules:
      # The books come from `up`, which outlives their workers. A state counts only while its worker answers: one that
      # died while Prometheus was restarting would otherwise look active for five minutes.
      - alert: NoActiveEngine
        expr: |
          (
            group by (book) (up{job="crowdix"})
            unless on (book) (crowdix_state{state="active"} == 1 and on (job, instance) up == 1)
          )
          or absent(up{job="crowdix"})
        for: 30s
        labels: {severity: critical, area: pipeline}
        annotations:
          summary: No engine is active, so nobody is being margined.
          runbook: docs/runbooks.md#noactiveengine

      - alert: WorkerDown
        expr: max by (book, instance) (up{job="crowdix"}) == 0
        for: 2m
        labels: {severity: warning, area: pipeline}
        annotations:
          summary: "Prometheus cannot scrape {{ $labels.instance }}."
          runbook: docs/runbooks.md#workerdown

      - alert: LagHigh
        expr: max by (book, stage) (crowdix_lag_records) > 10000
        for: 2m
        labels: {severity: warning, area: pipeline}
        annotations:
          summary: "{{ $value | humanize }} records wait for the {{ $labels.stage }} stage."
          runbook: docs/runbooks.md#laghigh

      # A record can hold thousands of events, so a small lag in records can be a long one in time.
      - alert: LatencyHigh
        expr: histogram_quantile(0.99, sum by (book, le) (rate(crowdix_latency_seconds_bucket[2m]))) > 5
        for: 3m
        labels: {severity: warning, area: pipeline}
        annotations:
          summary: Over 1% of events take more than 5 s to reach the figures.
          runbook: docs/runbooks.md#latencyhigh

      # A duplicate is a harmless retry. Any other reject is something that the figures lack.
      - alert: ManyRejects
        expr: sum by (book) (increase(crowdix_rejects_total{reason!="duplicate"}[5m])) >= 10
        labels: {severity: warning, area: pipeline}
        annotations:
          summary: 'About {{ $value | printf "%.0f" }} events were rejected in 5 minutes.'
          runbook: docs/runbooks.md#manyrejects

      - alert: RedisDown
        expr: max by (book) (crowdix_redis_up) == 0
        for: 1m
        labels: {severity: critical, area: pipeline}
        annotations:
          summary: Margin calls and alerts are not reaching Redis.
          runbook: docs/runbooks.md#redisdown

      # The wait outlasts a rolling restart that changes a setting on purpose.
      - alert: StandbyHasOtherSettings
        expr: max by (book, instance) (crowdix_standby_other_settings) > 0
        for: 10m
        labels: {severity: warning, area: pipeline}
        annotations:
          summary: "Settings that {{ $labels.instance }} would change on taking over: {{ $value }}."
          runbook: docs/runbooks.md#standbyhasothersettings

      - alert: TopicWeak
        expr: count by (book, setting) (group by (book, topic, setting) (crowdix_topic_weakness))
        keep_firing_for: 1m
        labels: {severity: warning, area: pipeline}
        annotations:
          summary: "Topics that could lose records through {{ $labels.setting }}: {{ $value }}."
          runbook: docs/runbooks.md#topicweak
