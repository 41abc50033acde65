# promtool test rules deploy/prometheus/rules_test.yml
# Each case holds several books. One that is not among the expected alerts is shown to stay quiet.
rule_files: [rules.yml]
evaluation_interval: 30s

tests:
  - name: a spike between scrapes pages, and a high index that the engine ignores does not
    interval: 30s
    input_series:
      - {series: 'crowdix_index{book="spike"}', values: 0.4x10}
      - {series: 'crowdix_crowding_peak{book="spike", level="warning"}', values: 0 0 1 1 0x6}
      - {series: 'crowdix_crowding_peak{book="spike", level="critical"}', values: 0 0 1 1 0x6}
      - {series: 'crowdix_crowding_peak{book="warm", level="warning"}', values: 0 0 1 1 0x6}
      - {series: 'crowdix_crowding_peak{book="warm", level="critical"}', values: 0x10}
      - {series: 'crowdix_index_peak{book="two-members"}', values: 1x10}
      - {series: 'crowdix_crowding_peak{book="two-members", level="warning"}', values: 0x10}
      - {series: 'crowdix_crowding_peak{book="two-members", level="critical"}', values: 0x10}
    alert_rule_test:
      - {alertname: CrowdingWarning, eval_time: 30s, exp_alerts: []}
      - alertname: CrowdingWarning
        eval_time: 1m
        exp_alerts:
          - exp_labels: {book: spike, severity: warning, area: book}
            exp_annotations:
              summary: "CrowdIx reached its warning level."
              runbook: docs/runbooks.md#crowdingwarning
          - exp_labels: {book: warm, severity: warning, area: book}
            exp_annotations:
              summary: "CrowdIx reached its warning level."
              runbook: docs/runbooks.md#crowdingwarning
      - alertname: CrowdingCritical
        eval_time: 1m
        exp_alerts:
          - exp_labels: {book: spike, severity: critical, area: book}
            exp_annotations:
              summary: "CrowdIx reached its critical level."
              runbook: docs/runbooks.md#crowdingcritical
      - {alertname: CrowdingWarning, eval_time: 4m, exp_alerts: []}
      - {alertname: CrowdingCritical, eval_time: 4m, exp_alerts: []}

  - name: an overdue call pages by name without a break through a takeover, and an open one does not
    interval: 30s
    input_series:
      - {series: 'up{job="crowdix", book="late", instance="a:1"}', values: 1 1 1 0x7}
      - {series: 'crowdix_state{job="crowdix", book="late", instance="a:1", state="active"}', values: 1 1 1 stale}
      - {series: 'crowdix_member_call_overdue{book="late", instance="a:1", member="A & B"}', values: 0 1 1 stale}
      - {series: 'crowdix_member_call_outstanding{book="late", instance="a:1", member="A & B"}', values: 9 2500000.5 2500000.5 stale}
      - {series: 'up{job="crowdix", book="late", instance="b:1"}', values: 1x10}
      - {series: 'crowdix_state{job="crowdix", book="late", instance="b:1", board="https://b", state="active"}', values: 0x3 1x6}
      - {series: 'crowdix_member_call_overdue{book="late", instance="b:1", member="A & B"}', values: _x4 1 1 0x4}
      - {series: 'crowdix_member_call_outstanding{book="late", instance="b:1", member="A & B"}', values: _x4 70 70 0x4}
      - {series: 'crowdix_member_call_overdue{book="late", instance="b:1", member="prompt"}', values: 0x10}
      - {series: 'crowdix_member_call_outstanding{book="late", instance="b:1", member="prompt"}', values: 3x10}
    alert_rule_test:
      - {alertname: CallOverdue, eval_time: 0s, exp_alerts: []}
      - alertname: CallOverdue
        eval_time: 1m30s
        exp_alerts:
          - exp_labels: {book: late, member: A & B, severity: critical, area: book}
            exp_annotations:
              summary: A & B is past its deadline, with 2500000.50 outstanding.
              link: http://a:1/#member=A+%26+B
              runbook: docs/runbooks.md#calloverdue
      - alertname: CallOverdue
        eval_time: 2m
        exp_alerts:
          - exp_labels: {book: late, member: A & B, severity: critical, area: book}
            exp_annotations:
              summary: A & B is past its deadline, with 70.00 outstanding.
              link: https://b/#member=A+%26+B
              runbook: docs/runbooks.md#calloverdue
      - {alertname: CallOverdue, eval_time: 5m, exp_alerts: []}

  - name: each light of the backtest has its own alert, and green has none
    interval: 30s
    input_series:
      - {series: 'crowdix_backtest_light{book="main", light="green"}', values: 1 0x9}
      - {series: 'crowdix_backtest_light{book="main", light="amber"}', values: 0 1 0x8}
      - {series: 'crowdix_backtest_light{book="main", light="red"}', values: 0 0 1x8}
    alert_rule_test:
      - {alertname: BacktestAmber, eval_time: 0s, exp_alerts: []}
      - alertname: BacktestAmber
        eval_time: 30s
        exp_alerts:
          - exp_labels: {book: main, severity: warning, area: book}
            exp_annotations:
              summary: Losses have passed the requirement more often than chance is likely to explain.
              runbook: docs/runbooks.md#backtestamber
      - {alertname: BacktestRed, eval_time: 30s, exp_alerts: []}
      - alertname: BacktestRed
        eval_time: 1m
        exp_alerts:
          - exp_labels: {book: main, severity: critical, area: book}
            exp_annotations:
              summary: Losses have passed the requirement so often that it is almost surely too low.
              runbook: docs/runbooks.md#backtestred

  - name: each default fund is held to its own threshold
    interval: 30s
    input_series:
      - {series: 'crowdix_default_fund_used_ratio{book="tight"}', values: 0.2 0.5}
      - {series: 'crowdix_default_fund_threshold_ratio{book="tight"}', values: 0.45 0.45}
      - {series: 'crowdix_default_fund_used_ratio{book="ample"}', values: 0.2 0.5}
      - {series: 'crowdix_default_fund_threshold_ratio{book="ample"}', values: 0.9 0.9}
    alert_rule_test:
      - {alertname: DefaultFundLow, eval_time: 0s, exp_alerts: []}
      - alertname: DefaultFundLow
        eval_time: 30s
        exp_alerts:
          - exp_labels: {book: tight, severity: critical, area: book}
            exp_annotations:
              summary: "Use of the default fund is at 50%, which reaches its threshold."
              runbook: docs/runbooks.md#defaultfundlow

  - name: the engine says what is a stress period
    interval: 30s
    input_series:
      - {series: 'crowdix_stress_probability{book="stressed"}', values: 0.1 0.8}
      - {series: 'crowdix_stress_period{book="stressed"}', values: 0 1}
      - {series: 'crowdix_stress_probability{book="calm"}', values: 0.1 0.8}
      - {series: 'crowdix_stress_period{book="calm"}', values: 0 0}
    alert_rule_test:
      - {alertname: StressPeriod, eval_time: 0s, exp_alerts: []}
      - alertname: StressPeriod
        eval_time: 30s
        exp_alerts:
          - exp_labels: {book: stressed, severity: warning, area: book}
            exp_annotations:
              summary: "The stress model finds a stress period, with probability 80%."
              runbook: docs/runbooks.md#stressperiod

  - name: silence pages while a day is open, and not overnight
    interval: 30s
    input_series:
      - {series: 'crowdix_events_total{book="dead", type="trade"}', values: 0+5x4 20x30}
      - {series: 'crowdix_events_total{book="dead", type="clock"}', values: 0+5x35}
      - {series: 'crowdix_pending_closes{book="dead"}', values: 1x35}
      - {series: 'crowdix_events_total{book="night", type="trade"}', values: 0+5x4 20x30}
      - {series: 'crowdix_pending_closes{book="night"}', values: 1x6 0x28}
      - {series: 'crowdix_events_total{book="quoted", type="trade"}', values: 20x35}
      - {series: 'crowdix_events_total{book="quoted", type="price"}', values: 0+1x35}
      - {series: 'crowdix_pending_closes{book="quoted"}', values: 1x35}
    alert_rule_test:
      - {alertname: PricesStale, eval_time: 11m, exp_alerts: []}
      - alertname: PricesStale
        eval_time: 13m
        exp_alerts:
          - exp_labels: {book: dead, severity: warning, area: book}
            exp_annotations:
              summary: "A day is open, and no new price has arrived for 10 minutes."
              runbook: docs/runbooks.md#pricesstale

  - name: a dead price feed pages while trades go on, and a book that has no price feed or a batched one does not
    interval: 30s
    input_series:
      - {series: 'crowdix_events_total{book="dead-feed", type="trade"}', values: 0+5x250}
      - {series: 'crowdix_events_total{book="dead-feed", type="price"}', values: 0+5x4 20x245}
      - {series: 'crowdix_pending_closes{book="dead-feed"}', values: 1x250}
      - {series: 'crowdix_events_total{book="mended", type="trade"}', values: 0+5x250}
      - {series: 'crowdix_events_total{book="mended", type="prices"}', values: 0+1x4 4x35 5+1x210}
      - {series: 'crowdix_pending_closes{book="mended"}', values: 1x250}
      - {series: 'crowdix_events_total{book="trades-only", type="trade"}', values: 0+5x250}
      - {series: 'crowdix_events_total{book="trades-only", type="price"}', values: 0x250}
      - {series: 'crowdix_pending_closes{book="trades-only"}', values: 1x250}
      - {series: 'crowdix_events_total{book="batched", type="trade"}', values: 20x250}
      - {series: 'crowdix_events_total{book="batched", type="prices"}', values: 0+1x250}
      - {series: 'crowdix_pending_closes{book="batched"}', values: 1x250}
    alert_rule_test:
      - {alertname: PricesStale, eval_time: 11m, exp_alerts: []}
      - alertname: PricesStale
        eval_time: 13m
        exp_alerts:
          - exp_labels: {book: dead-feed, severity: warning, area: book}
            exp_annotations: &stale
              summary: "A day is open, and no new price has arrived for 10 minutes."
              runbook: docs/runbooks.md#pricesstale
          - exp_labels: {book: mended, severity: warning, area: book}
            exp_annotations: *stale
      - alertname: PricesStale
        eval_time: 2h
        exp_alerts:
          - exp_labels: {book: dead-feed, severity: warning, area: book}
            exp_annotations: *stale

  - name: a missing price pages unless it comes at once
    interval: 30s
    input_series:
      - {series: 'crowdix_missing_prices{book="lacking"}', values: 1x6}
      - {series: 'crowdix_missing_prices{book="brief"}', values: 1 1 0x4}
    alert_rule_test:
      - {alertname: PricesMissing, eval_time: 30s, exp_alerts: []}
      - alertname: PricesMissing
        eval_time: 1m
        exp_alerts:
          - exp_labels: {book: lacking, severity: critical, area: book}
            exp_annotations:
              summary: "A rate, price or haircut is missing, so the figures leave out a position or some collateral."
              runbook: docs/runbooks.md#pricesmissing

  - name: a price feed that stays behind its trades pages
    interval: 30s
    input_series:
      - {series: 'crowdix_stale_prices{book="dead"}', values: 2x6}
      - {series: 'crowdix_stale_prices{book="brief"}', values: 1 1 0x4}
    alert_rule_test:
      - {alertname: PriceFeedBehind, eval_time: 30s, exp_alerts: []}
      - alertname: PriceFeedBehind
        eval_time: 1m
        exp_alerts:
          - exp_labels: {book: dead, severity: warning, area: book}
            exp_annotations:
              summary: "Instruments whose trades have left their last price event behind: 2."
              runbook: docs/runbooks.md#pricefeedbehind

  - name: a missing close pages, and a slightly late one does not
    interval: 30s
    input_series:
      - {series: 'crowdix_missing_closes{book="forgotten"}', values: 1x12}
      - {series: 'crowdix_missing_closes{book="late"}', values: 1x6 0x5}
    alert_rule_test:
      - {alertname: CloseMissing, eval_time: 3m, exp_alerts: []}
      - alertname: CloseMissing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {book: forgotten, severity: warning, area: book}
            exp_annotations:
              summary: "Days that ended with no close: 1."
              runbook: docs/runbooks.md#closemissing

  - name: a lasting imbalance pages
    interval: 30s
    input_series:
      - {series: 'crowdix_unbalanced_instruments{book="one-sided"}', values: 3x6}
      - {series: 'crowdix_unbalanced_instruments{book="brief"}', values: 1 1 0x4}
    alert_rule_test:
      - {alertname: BookUnbalanced, eval_time: 30s, exp_alerts: []}
      - alertname: BookUnbalanced
        eval_time: 1m
        exp_alerts:
          - exp_labels: {book: one-sided, severity: warning, area: book}
            exp_annotations:
              summary: "Instruments whose buys and sells stay out of balance: 3."
              runbook: docs/runbooks.md#bookunbalanced

  - name: a book with no active engine pages, and a takeover does not
    interval: 30s
    input_series:
      - {series: 'up{job="crowdix", book="stalled", instance="a"}', values: 1x8}
      - {series: 'crowdix_state{book="stalled", job="crowdix", instance="a", state="active"}', values: 1 1 0x6}
      - {series: 'up{job="crowdix", book="taken-over", instance="b"}', values: 1 1 0x6}
      - {series: 'crowdix_state{book="taken-over", job="crowdix", instance="b", state="active"}', values: 1 1 stale}
      - {series: 'up{job="crowdix", book="taken-over", instance="c"}', values: 1x8}
      - {series: 'crowdix_state{book="taken-over", job="crowdix", instance="c", state="active"}', values: 0 0 0 1x5}
    alert_rule_test:
      - {alertname: NoActiveEngine, eval_time: 1m, exp_alerts: []}
      - alertname: NoActiveEngine
        eval_time: 1m30s
        exp_alerts:
          - exp_labels: {book: stalled, severity: critical, area: pipeline}
            exp_annotations:
              summary: "No engine is active, so nobody is being margined."
              runbook: docs/runbooks.md#noactiveengine
      - {alertname: WorkerDown, eval_time: 2m30s, exp_alerts: []}
      - alertname: WorkerDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {book: taken-over, instance: b, severity: warning, area: pipeline}
            exp_annotations:
              summary: "Prometheus cannot scrape b."
              runbook: docs/runbooks.md#workerdown

  - name: with every target down each book pages, even if never seen or last seen active
    interval: 30s
    input_series:
      - {series: 'up{job="crowdix", book="never-seen", instance="a"}', values: 0x4}
      - {series: 'up{job="crowdix", book="last-seen-active", instance="b"}', values: 1 0x3}
      - {series: 'crowdix_state{book="last-seen-active", job="crowdix", instance="b", state="active"}', values: 1}
    alert_rule_test:
      - alertname: NoActiveEngine
        eval_time: 1m
        exp_alerts:
          - exp_labels: {book: never-seen, severity: critical, area: pipeline}
            exp_annotations:
              summary: "No engine is active, so nobody is being margined."
              runbook: docs/runbooks.md#noactiveengine
          - exp_labels: {book: last-seen-active, severity: critical, area: pipeline}
            exp_annotations:
              summary: "No engine is active, so nobody is being margined."
              runbook: docs/runbooks.md#noactiveengine

  - name: having no target at all pages
    interval: 30s
    input_series:
      - {series: 'up{job="other"}', values: 1x4}
    alert_rule_test:
      - alertname: NoActiveEngine
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: crowdix, severity: critical, area: pipeline}
            exp_annotations:
              summary: "No engine is active, so nobody is being margined."
              runbook: docs/runbooks.md#noactiveengine

  - name: a lasting backlog pages, and a burst does not
    interval: 30s
    input_series:
      - {series: 'crowdix_lag_records{book="behind", stage="engine"}', values: 50000x8}
      - {series: 'crowdix_lag_records{book="behind", stage="ingest"}', values: 10x8}
      - {series: 'crowdix_lag_records{book="burst", stage="engine"}', values: 90000 60000 30000 0x5}
    alert_rule_test:
      - {alertname: LagHigh, eval_time: 1m, exp_alerts: []}
      - alertname: LagHigh
        eval_time: 2m
        exp_alerts:
          - exp_labels: {book: behind, stage: engine, severity: warning, area: pipeline}
            exp_annotations:
              summary: "50k records wait for the engine stage."
              runbook: docs/runbooks.md#laghigh

  - name: slow events page, and fast ones or none do not
    interval: 30s
    input_series:
      - {series: 'crowdix_latency_seconds_bucket{book="slow", le="5.0"}', values: 0+90x12}
      - {series: 'crowdix_latency_seconds_bucket{book="slow", le="10.0"}', values: 0+100x12}
      - {series: 'crowdix_latency_seconds_bucket{book="slow", le="+Inf"}', values: 0+100x12}
      - {series: 'crowdix_latency_seconds_bucket{book="fast", le="5.0"}', values: 0+100x12}
      - {series: 'crowdix_latency_seconds_bucket{book="fast", le="10.0"}', values: 0+100x12}
      - {series: 'crowdix_latency_seconds_bucket{book="fast", le="+Inf"}', values: 0+100x12}
      - {series: 'crowdix_latency_seconds_bucket{book="idle", le="5.0"}', values: 90x12}
      - {series: 'crowdix_latency_seconds_bucket{book="idle", le="10.0"}', values: 100x12}
      - {series: 'crowdix_latency_seconds_bucket{book="idle", le="+Inf"}', values: 100x12}
    alert_rule_test:
      - {alertname: LatencyHigh, eval_time: 2m, exp_alerts: []}
      - alertname: LatencyHigh
        eval_time: 5m
        exp_alerts:
          - exp_labels: {book: slow, severity: warning, area: pipeline}
            exp_annotations:
              summary: "Over 1% of events take more than 5 s to reach the figures."
              runbook: docs/runbooks.md#latencyhigh

  - name: many rejects page, and duplicates or a stray one do not
    interval: 30s
    input_series:
      - {series: 'crowdix_rejects_total{book="broken", reason="malformed"}', values: 0x10 30x14}
      - {series: 'crowdix_rejects_total{book="retrying", reason="duplicate"}', values: 0+500x25}
      - {series: 'crowdix_rejects_total{book="stray", reason="invalid"}', values: 0x10 1x14}
    alert_rule_test:
      - {alertname: ManyRejects, eval_time: 5m, exp_alerts: []}
      - alertname: ManyRejects
        eval_time: 6m
        exp_alerts:
          - exp_labels: {book: broken, severity: warning, area: pipeline}
            exp_annotations:
              summary: "About 30 events were rejected in 5 minutes."
              runbook: docs/runbooks.md#manyrejects
      - {alertname: ManyRejects, eval_time: 12m, exp_alerts: []}

  - name: a Redis outage pages, and a restart does not
    interval: 30s
    input_series:
      - {series: 'crowdix_redis_up{book="down"}', values: 1 0x5}
      - {series: 'crowdix_redis_up{book="restarted"}', values: 1 0 0 1x3}
    alert_rule_test:
      - {alertname: RedisDown, eval_time: 1m, exp_alerts: []}
      - alertname: RedisDown
        eval_time: 1m30s
        exp_alerts:
          - exp_labels: {book: down, severity: critical, area: pipeline}
            exp_annotations:
              summary: "Margin calls and alerts are not reaching Redis."
              runbook: docs/runbooks.md#redisdown

  - name: a standby that keeps other settings pages, and one in a rolling restart does not
    interval: 1m
    input_series:
      - {series: 'crowdix_standby_other_settings{book="slip", instance="a"}', values: 2x12}
      - {series: 'crowdix_standby_other_settings{book="slip", instance="b"}', values: 0x12}
      - {series: 'crowdix_standby_other_settings{book="rolling", instance="c"}', values: 1 1 1 stale}
    alert_rule_test:
      - {alertname: StandbyHasOtherSettings, eval_time: 2m, exp_alerts: []}
      - alertname: StandbyHasOtherSettings
        eval_time: 10m
        exp_alerts:
          - exp_labels: {book: slip, instance: a, severity: warning, area: pipeline}
            exp_annotations:
              summary: "Settings that a would change on taking over: 2."
              runbook: docs/runbooks.md#standbyhasothersettings

  - name: weak topics page once for each setting, however many workers see them, until they are mended
    interval: 30s
    input_series:
      - {series: 'crowdix_topic_weakness{book="thin", topic="journal", setting="replicas", instance="a"}', values: 1 1 stale}
      - {series: 'crowdix_topic_weakness{book="thin", topic="journal", setting="replicas", instance="b"}', values: 1 1 stale}
      - {series: 'crowdix_topic_weakness{book="thin", topic="risk", setting="replicas", instance="a"}', values: 1 1 stale}
    alert_rule_test:
      - alertname: TopicWeak
        eval_time: 30s
        exp_alerts:
          - exp_labels: {book: thin, setting: replicas, severity: warning, area: pipeline}
            exp_annotations:
              summary: "Topics that could lose records through replicas: 2."
              runbook: docs/runbooks.md#topicweak
      - {alertname: TopicWeak, eval_time: 3m, exp_alerts: []}
