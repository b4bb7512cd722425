# promtool test rules deploy/prometheus/rules.test.yml
# Where a test has two grids, "north" has the trouble and "south" nearly has it.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: two replicas raise one attack alert, with the plant, the size and the onset
    interval: 1m
    input_series:
      - {series: 'gridlasso_alarm{grid="north",bus="6",instance="a"}', values: 0 0 1 1 0x9}
      - {series: 'gridlasso_alarm{grid="north",bus="6",instance="b"}', values: 0 0 1 1 0x9}
      - {series: 'gridlasso_alarm{grid="north",bus="3",instance="a"}', values: 0x13}
      - {series: 'gridlasso_threshold{grid="north"}', values: 17x13}
      - {series: 'gridlasso_bus_info{grid="north",bus="6",name="Mill Creek"}', values: 1x13}
      - {series: 'gridlasso_hidden_mw{grid="north",bus="6"}', values: _ _ 8.04 8.04 stale}
      - {series: 'gridlasso_incident_reported_mw{grid="north",bus="6"}', values: _ _ 40 40 stale}
      - {series: 'gridlasso_incident_estimated_mw{grid="north",bus="6"}', values: _ _ 31.96 31.96 stale}
      - {series: 'gridlasso_reported_mw{grid="north",bus="6",quantity="net_injection"}', values: 40x13}
      - series: 'gridlasso_incident_onset_timestamp_seconds{grid="north",bus="6"}'
        values: _ _ 90.5 90.5 stale
    alert_rule_test:
      - {eval_time: 1m, alertname: GridlassoAttack}
      - eval_time: 2m
        alertname: GridlassoAttack
        exp_alerts:
          - exp_labels: {severity: critical, grid: north, bus: "6"}
            exp_annotations:
              summary: Attack suspected at bus 6 (Mill Creek) of grid north
              description: >-
                Reported minus actual output is 8.0 MW. It reports 40.0 MW net of load, and the
                estimate is 32.0 MW. It likely began at
                1970-01-01 00:01:30 +0000 UTC. Confirm the plant's output by a route other than SCADA.
              runbook: docs/runbooks.md#gridlassoattack
      - {eval_time: 5m, alertname: GridlassoAttack}

  - name: one page names the whole group, and what was changed
    interval: 1m
    input_series:
      - {series: 'gridlasso_alarm{grid="north",bus="6"}', values: 1x2}
      - {series: 'gridlasso_incident_group{grid="north",bus="6",member="8",instance="a"}', values: 1x2}
      - {series: 'gridlasso_incident_group{grid="north",bus="6",member="8",instance="b"}', values: 1x2}
      - {series: 'gridlasso_incident_group{grid="north",bus="6",member="7",instance="a"}', values: 1x2}
      - {series: 'gridlasso_incident_changed{grid="north",bus="6",changed="meters"}', values: 1x2}
      - {series: 'gridlasso_incident_reported_mw{grid="north",bus="6"}', values: 90x2}
      - {series: 'gridlasso_incident_estimated_mw{grid="north",bus="6"}', values: 0x2}
    alert_rule_test:
      - eval_time: 1m
        alertname: GridlassoAttack
        exp_alerts:
          - exp_labels: {severity: critical, grid: north, bus: "6"}
            exp_annotations:
              summary: Attack suspected at bus 6 of grid north
              description: >-
                Its group reports 90.0 MW, and the estimate is 0.0 MW.
                The meters are forged, but the plant seems to run as they say. No data can separate it
                from bus 7, bus 8: check each. Confirm the plant's output by a route other than SCADA.
              runbook: docs/runbooks.md#gridlassoattack

  - name: an alarm between two scrapes still pages
    interval: 1m
    input_series:
      - {series: 'gridlasso_alarm{grid="north",bus="6"}', values: 0x12}
      - {series: 'gridlasso_threshold{grid="north"}', values: 17x12}
      - {series: 'gridlasso_last_alarm_timestamp_seconds{grid="north",bus="6"}', values: _ _ 90x10}
    alert_rule_test:
      - eval_time: 2m
        alertname: GridlassoAttack
        exp_alerts: &bare_attack
          - exp_labels: {severity: critical, grid: north, bus: "6"}
            exp_annotations:
              summary: Attack suspected at bus 6 of grid north
              description: Confirm the plant's output by a route other than SCADA.
              runbook: docs/runbooks.md#gridlassoattack
      - {eval_time: 8m, alertname: GridlassoAttack}

  - name: an outage does not resolve an attack, but a grid that is gone for good does
    interval: 1m
    input_series:
      - {series: 'gridlasso_alarm{grid="north",bus="6"}', values: 1 1 stale}
      - {series: 'gridlasso_threshold{grid="north"}', values: 17 17 stale}
    alert_rule_test:
      - {eval_time: 5h, alertname: GridlassoAttack, exp_alerts: *bare_attack}
      - {eval_time: 7h, alertname: GridlassoAttack}

  - name: a silent feed, but not one whose snapshots are waiting
    interval: 1m
    input_series:
      - {series: 'gridlasso_last_snapshot_age_seconds{grid="north"}', values: 0+60x5}
      - {series: 'gridlasso_silent_after_seconds{grid="north"}', values: 60x5}
      - {series: 'gridlasso_backlog{grid="north"}', values: 0x5}
      - {series: 'gridlasso_last_snapshot_age_seconds{grid="south"}', values: 0+60x5}
      - {series: 'gridlasso_silent_after_seconds{grid="south"}', values: 60x5}
      - {series: 'gridlasso_backlog{grid="south"}', values: 0+15x5}
    alert_rule_test:
      - {eval_time: 1m, alertname: GridlassoFeedSilent}
      - eval_time: 3m
        alertname: GridlassoFeedSilent
        exp_alerts:
          - exp_labels: {severity: critical, grid: north}
            exp_annotations:
              summary: No snapshots from grid north
              description: The last came 3m 0s ago. Nothing is being watched.
              runbook: docs/runbooks.md#gridlassofeedsilent

  - name: a backlog of nothing but dead letters is silence, and one that does not move is a stall
    interval: 30s
    input_series:
      - {series: 'gridlasso_last_snapshot_age_seconds{grid="north"}', values: 0+30x10}
      - {series: 'gridlasso_silent_after_seconds{grid="north"}', values: 60x10}
      - {series: 'gridlasso_backlog{grid="north"}', values: 5x10}
      - {series: 'gridlasso_backlog_stalled_seconds{grid="north"}', values: 0x10}
      - {series: 'gridlasso_snapshots_total{grid="north",status="normal"}', values: 100x10}
      - {series: 'gridlasso_last_snapshot_age_seconds{grid="east"}', values: 0+30x10}
      - {series: 'gridlasso_silent_after_seconds{grid="east"}', values: 60x10}
      - {series: 'gridlasso_backlog{grid="east"}', values: 1900x10}
      - {series: 'gridlasso_backlog_stalled_seconds{grid="east"}', values: 0+30x10}
      - {series: 'gridlasso_snapshots_total{grid="east",status="normal"}', values: 100x10}
      - {series: 'gridlasso_workers{grid="east"}', values: 1x10}
    alert_rule_test:
      - eval_time: 3m
        alertname: GridlassoFeedSilent
        exp_alerts:
          - exp_labels: {severity: critical, grid: north}
            exp_annotations:
              summary: No snapshots from grid north
              description: The last came 3m 0s ago. Nothing is being watched.
              runbook: docs/runbooks.md#gridlassofeedsilent
      - eval_time: 2m
        alertname: GridlassoDetectionStalled
        exp_alerts:
          - exp_labels: {severity: critical, grid: east}
            exp_annotations:
              summary: Detection has stalled on grid east
              description: It has no worker, makes no progress, or is over 5 minutes behind.
              runbook: docs/runbooks.md#gridlassodetectionstalled

  - name: a blind grid and a frozen feed, but not one bad scan or a few lost plants
    interval: 10s
    input_series:
      - {series: 'gridlasso_coverage_ratio{grid="north"}', values: 1x5 0.2x30}
      - {series: 'gridlasso_coverage_ratio{grid="east"}', values: 1x5 0x30}
      - {series: 'gridlasso_frozen_feed{grid="east"}', values: 0x5 1x30}
      - {series: 'gridlasso_coverage_ratio{grid="south"}', values: 1x11 0 1x4 0.6x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: GridlassoBlind}
      - eval_time: 3m
        alertname: GridlassoBlind
        exp_alerts:
          - exp_labels: {severity: critical, grid: north}
            exp_annotations:
              summary: Most generators of grid north are not being watched
              description: >-
                An attack would be seen at 20% of them. Too few good readings come. An attacker can
                cause this.
              runbook: docs/runbooks.md#gridlassoblind
          - exp_labels: {severity: critical, grid: east}
            exp_annotations:
              summary: Most generators of grid east are not being watched
              description: >-
                An attack would be seen at 0% of them. The feed is frozen: snapshots come, but no
                reading changes. An attacker can cause this.
              runbook: docs/runbooks.md#gridlassoblind

  - name: a frozen plant that has moved, and a long freeze, but not a short one in place
    interval: 1m
    input_series:
      - {series: 'gridlasso_frozen_hidden_mw{grid="north",bus="6"}', values: 0 -12.34x12}
      - {series: 'gridlasso_frozen_snapshots{grid="north",bus="6"}', values: 6+6x13}
      - {series: 'gridlasso_frozen_limit_mw{grid="north"}', values: 5x13}
      - {series: 'gridlasso_frozen_hidden_mw{grid="south",bus="6"}', values: 3x5 stale}
      - {series: 'gridlasso_frozen_snapshots{grid="south",bus="6"}', values: 6+6x5 stale}
      - {series: 'gridlasso_frozen_limit_mw{grid="south"}', values: 5x13}
    alert_rule_test:
      - {eval_time: 0m, alertname: GridlassoFrozenPlantMoved}
      - eval_time: 3m
        alertname: GridlassoFrozenPlantMoved
        exp_alerts:
          - exp_labels: {severity: warning, grid: north, bus: "6"}
            exp_annotations:
              summary: The plant at bus 6 of grid north has moved behind frozen readings
              description: Frozen minus actual output is -12.3 MW. Compare it with the dispatch.
              runbook: docs/runbooks.md#gridlassofrozenplantmoved
      - {eval_time: 5m, alertname: GridlassoStationFrozen}
      - eval_time: 11m
        alertname: GridlassoStationFrozen
        exp_alerts:
          - exp_labels: {severity: warning, grid: north, bus: "6"}
            exp_annotations:
              summary: The readings of bus 6 of grid north are frozen
              description: None has changed for 72 snapshots, so they are left out.
              runbook: docs/runbooks.md#gridlassostationfrozen

  - name: lost coverage, but not a blip
    interval: 1m
    input_series:
      - {series: 'gridlasso_covered{grid="north",bus="8"}', values: 1 0x5}
      - {series: 'gridlasso_covered{grid="south",bus="8"}', values: 1 1 0 0 1 1}
    alert_rule_test:
      - {eval_time: 2m, alertname: GridlassoCoverageLost}
      - eval_time: 3m
        alertname: GridlassoCoverageLost
        exp_alerts:
          - exp_labels: {severity: warning, grid: north, bus: "8"}
            exp_annotations:
              summary: An attack at bus 8 of grid north would go unseen
              description: Too few good readings come from there. An attacker can cause this.
              runbook: docs/runbooks.md#gridlassocoveragelost

  - name: many failed estimates, but not a few, whatever the number of replicas
    interval: 1m
    input_series:
      - {series: 'gridlasso_snapshots_total{grid="north",status="normal",instance="a"}', values: 100+4x20}
      - {series: 'gridlasso_snapshots_total{grid="north",status="normal",instance="b"}', values: 100+4x20}
      - {series: 'gridlasso_snapshots_total{grid="north",status="not_converged",instance="a"}', values: 100+8x20}
      - {series: 'gridlasso_snapshots_total{grid="north",status="not_converged",instance="b"}', values: 100+8x20}
      - {series: 'gridlasso_snapshots_total{grid="north",status="unobservable",instance="a"}', values: 100+4x20}
      - {series: 'gridlasso_snapshots_total{grid="south",status="normal"}', values: 100+14x20}
      - {series: 'gridlasso_snapshots_total{grid="south",status="not_converged"}', values: 100+1x20}
      - {series: 'gridlasso_snapshots_total{grid="south",status="unobservable"}', values: 100+1x20}
    alert_rule_test:
      - {eval_time: 2m, alertname: GridlassoEstimatesFailing}
      - {eval_time: 2m, alertname: GridlassoUnobservable}
      - eval_time: 15m
        alertname: GridlassoEstimatesFailing
        exp_alerts:
          - exp_labels: {severity: critical, grid: north}
            exp_annotations:
              summary: State estimation is failing on grid north
              description: 50% of recent snapshots could not be judged.
              runbook: docs/runbooks.md#gridlassoestimatesfailing
      - eval_time: 15m
        alertname: GridlassoUnobservable
        exp_alerts:
          - exp_labels: {severity: warning, grid: north}
            exp_annotations:
              summary: Part of grid north is unobservable
              description: 25% of recent snapshots had too few readings.
              runbook: docs/runbooks.md#gridlassounobservable

  - name: lasting faults, but not passing ones
    interval: 1m
    input_series:
      - {series: 'gridlasso_fault{grid="north",kind="bad_meter",name="B4.V"}', values: 1x15}
      - {series: 'gridlasso_fault{grid="north",kind="model_mismatch",name="2-4.1"}', values: 1x15}
      - {series: 'gridlasso_status{grid="north",status="model_mismatch"}', values: 1x15}
      - {series: 'gridlasso_fault{grid="east",kind="model_mismatch",name="shunt at bus 9"}', values: 1x15}
      - {series: 'gridlasso_status{grid="east",status="model_mismatch"}', values: 1x15}
      - {series: 'gridlasso_fault{grid="south",kind="bad_meter",name="B4.V"}', values: 1x4 stale _ _ 1x7}
      - {series: 'gridlasso_status{grid="south",status="model_mismatch"}', values: 1x4 0 0 0 1x7}
    alert_rule_test:
      - {eval_time: 9m, alertname: GridlassoBadMeter}
      - {eval_time: 9m, alertname: GridlassoModelMismatch}
      - eval_time: 12m
        alertname: GridlassoBadMeter
        exp_alerts:
          - exp_labels: {severity: warning, grid: north, name: B4.V}
            exp_annotations:
              summary: Meter B4.V of grid north looks broken
              description: It has disagreed with the meters around it for over 10 minutes.
              runbook: docs/runbooks.md#gridlassobadmeter
      - eval_time: 12m
        alertname: GridlassoModelMismatch
        exp_alerts:
          - exp_labels: {severity: warning, grid: north}
            exp_annotations:
              summary: The readings of grid north do not fit its model
              description: This has lasted over 10 minutes. Check the status of branch 2-4.1.
              runbook: docs/runbooks.md#gridlassomodelmismatch
          - exp_labels: {severity: warning, grid: east}
            exp_annotations:
              summary: The readings of grid east do not fit its model
              description: This has lasted over 10 minutes. Check the status of the shunt at bus 9.
              runbook: docs/runbooks.md#gridlassomodelmismatch

  - name: mostly out of order, but not a few stragglers
    interval: 1m
    input_series:
      - {series: 'gridlasso_snapshot_timings_total{grid="north",timing="in_order"}', values: 100x15}
      - {series: 'gridlasso_snapshot_timings_total{grid="north",timing="late"}', values: 0+15x15}
      - {series: 'gridlasso_snapshot_timings_total{grid="south",timing="in_order"}', values: 0+15x15}
      - {series: 'gridlasso_snapshot_timings_total{grid="south",timing="late"}', values: 0+2x15}
    alert_rule_test:
      - {eval_time: 4m, alertname: GridlassoOutOfOrder}
      - eval_time: 10m
        alertname: GridlassoOutOfOrder
        exp_alerts:
          - exp_labels: {severity: warning, grid: north}
            exp_annotations:
              summary: Most snapshots of grid north are late or stamped in the future
              description: A clock is wrong, or old data is being replayed.
              runbook: docs/runbooks.md#gridlassooutoforder

  - name: a new dead letter, but not old ones
    interval: 1m
    input_series:
      - {series: 'gridlasso_dead_letters_total{grid="north",reason="malformed"}', values: 0 0 1x20}
      - {series: 'gridlasso_dead_letters_total{grid="south",reason="malformed"}', values: 40x22}
    alert_rule_test:
      - eval_time: 2m
        alertname: GridlassoDeadLetters
        exp_alerts:
          - exp_labels: {severity: warning, grid: north, reason: malformed}
            exp_annotations:
              summary: Snapshots of grid north were set aside as malformed
              description: They got no verdict.
              runbook: docs/runbooks.md#gridlassodeadletters
      - {eval_time: 15m, alertname: GridlassoDeadLetters}

  - name: a backlog that grows old until detection has stalled, but not a burst
    interval: 1m
    input_series:
      - {series: 'gridlasso_backlog_age_seconds{grid="north"}', values: 0+60x10}
      - {series: 'gridlasso_workers{grid="north"}', values: 2x10}
      - {series: 'gridlasso_backlog_age_seconds{grid="south"}', values: 0 0 45 40 0x6}
      - {series: 'gridlasso_workers{grid="south"}', values: 1x10}
    alert_rule_test:
      - {eval_time: 2m, alertname: GridlassoBacklog}
      - eval_time: 3m
        alertname: GridlassoBacklog
        exp_alerts: &backlog
          - exp_labels: {severity: warning, grid: north}
            exp_annotations:
              summary: Detection is falling behind on grid north
              description: Snapshots arrive faster than they are judged, so alarms come late.
              runbook: docs/runbooks.md#gridlassobacklog
      - {eval_time: 5m, alertname: GridlassoDetectionStalled}
      - eval_time: 7m
        alertname: GridlassoDetectionStalled
        exp_alerts: &stalled
          - exp_labels: {severity: critical, grid: north}
            exp_annotations:
              summary: Detection has stalled on grid north
              description: It has no worker, makes no progress, or is over 5 minutes behind.
              runbook: docs/runbooks.md#gridlassodetectionstalled

  - name: a backlog near its limit, and no worker
    interval: 1m
    input_series:
      - {series: 'gridlasso_backlog{grid="north"}', values: 90x5}
      - {series: 'gridlasso_backlog_limit{grid="north"}', values: 100x5}
      - {series: 'gridlasso_workers{grid="north"}', values: 0x5}
      - {series: 'gridlasso_backlog{grid="south"}', values: 70x5}
      - {series: 'gridlasso_backlog_limit{grid="south"}', values: 100x5}
    alert_rule_test:
      - {eval_time: 3m, alertname: GridlassoBacklog, exp_alerts: *backlog}
      - {eval_time: 3m, alertname: GridlassoDetectionStalled, exp_alerts: *stalled}

  - name: one replica goes, then the other, then the targets themselves
    interval: 1m
    input_series:
      - {series: 'up{job="gridlasso",instance="a"}', values: 1 0x12 stale}
      - {series: 'up{job="gridlasso",instance="b"}', values: 1x9 0x3 stale}
      - {series: 'up{job="other",instance="c"}', values: 1x9 0x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: GridlassoReplicaDown}
      - {eval_time: 8m, alertname: GridlassoDown}
      - eval_time: 8m
        alertname: GridlassoReplicaDown
        exp_alerts: &replica
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: The gridlasso process a is out of service
              description: It does not answer Prometheus, or cannot reach Redis.
              runbook: docs/runbooks.md#gridlassoreplicadown
      - eval_time: 12m
        alertname: GridlassoDown
        exp_alerts: &down
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No gridlasso process answers Prometheus
              description: No attack alert can be raised until one does.
              runbook: docs/runbooks.md#gridlassodown
      - {eval_time: 25m, alertname: GridlassoDown, exp_alerts: *down}

  - name: one replica loses Redis, then both
    interval: 1m
    input_series:
      - {series: 'gridlasso_redis_up{instance="a"}', values: 1 0x12}
      - {series: 'gridlasso_redis_up{instance="b"}', values: 1x9 0x3}
    alert_rule_test:
      - {eval_time: 8m, alertname: GridlassoRedisDown}
      - {eval_time: 8m, alertname: GridlassoReplicaDown, exp_alerts: *replica}
      - eval_time: 12m
        alertname: GridlassoRedisDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No gridlasso process can reach Redis
              description: Snapshots are refused, and nothing is being watched.
              runbook: docs/runbooks.md#gridlassoredisdown

  - name: an unsafe Redis setting
    interval: 1m
    input_series:
      - {series: 'gridlasso_redis_unsafe{setting="appendonly"}', values: 1x12}
      - {series: 'gridlasso_redis_unsafe{setting="appendfsync"}', values: 0x12}
    alert_rule_test:
      - {eval_time: 5m, alertname: GridlassoRedisUnsafe}
      - eval_time: 11m
        alertname: GridlassoRedisUnsafe
        exp_alerts:
          - exp_labels: {severity: warning, setting: appendonly}
            exp_annotations:
              summary: The Redis setting appendonly can lose snapshots
              description: Accepted snapshots and incidents may not survive a crash or a full memory.
              runbook: docs/runbooks.md#gridlassoredisunsafe

  - name: the watchdog needs no data
    alert_rule_test:
      - eval_time: 0m
        alertname: GridlassoWatchdog
        exp_alerts:
          - exp_labels: {severity: none}
            exp_annotations:
              summary: Alerting for gridlasso works
              description: This always fires. Page when it stops arriving.
              runbook: docs/runbooks.md#gridlassowatchdog

  - name: trimmed entries, and a flush and a new model that only the next process reports
    interval: 1m
    input_series:
      - {series: 'gridlasso_lost_entries_total{grid="north",stream="snapshots"}', values: 0 0 191x30}
      - {series: 'gridlasso_set_up_timestamp_seconds{grid="east",instance="a"}', values: 7 7 stale}
      - {series: 'gridlasso_set_up_timestamp_seconds{grid="east",instance="b"}', values: _ _ 99x30}
      - {series: 'gridlasso_model_info{grid="east",model="1",instance="a"}', values: 1 1 stale}
      - {series: 'gridlasso_model_info{grid="east",model="2",instance="b"}', values: _ _ 1x30}
      - {series: 'gridlasso_lost_entries_total{grid="south",stream="snapshots"}', values: 4x32}
      - {series: 'gridlasso_set_up_timestamp_seconds{grid="south"}', values: 7x32}
      - {series: 'gridlasso_model_info{grid="south",model="1",instance="a"}', values: 1x32}
      - {series: 'gridlasso_model_info{grid="south",model="1",instance="b"}', values: 1x32}
    alert_rule_test:
      - eval_time: 2m
        alertname: GridlassoDataLost
        exp_alerts:
          - exp_labels: {severity: critical, grid: north}
            exp_annotations:
              summary: Redis has lost data of grid north
              description: &lost Accepted readings or evidence are gone, so an attack may have gone unseen.
              runbook: docs/runbooks.md#gridlassodatalost
          - exp_labels: {severity: critical, grid: east}
            exp_annotations:
              summary: Redis has lost data of grid east
              description: *lost
              runbook: docs/runbooks.md#gridlassodatalost
      - eval_time: 2m
        alertname: GridlassoModelChanged
        exp_alerts:
          - exp_labels: {severity: warning, grid: east}
            exp_annotations:
              summary: The model of grid east has been replaced
              description: If nobody planned this, it may be an attempt to hide an attack.
              runbook: docs/runbooks.md#gridlassomodelchanged
      - {eval_time: 20m, alertname: GridlassoDataLost}
      - {eval_time: 20m, alertname: GridlassoModelChanged}

  - name: a silent source and lasting unknown points, but not a replaced source or one stray id
    interval: 1m
    input_series:
      - {series: 'gridlasso_source_up{grid="north",source="A"}', values: 1 0x20}
      - {series: 'gridlasso_source_stale_points{grid="north",source="A"}', values: 0 40x20}
      - {series: 'gridlasso_source_unknown_points_total{grid="north",source="B"}', values: 0+6x20}
      - {series: 'gridlasso_source_up{grid="south",source="A"}', values: 1 0x20}
      - {series: 'gridlasso_source_stale_points{grid="south",source="A"}', values: 0x20}
      - {series: 'gridlasso_source_unknown_points_total{grid="south",source="B"}', values: 0 1x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: GridlassoSourceSilent}
      - eval_time: 3m
        alertname: GridlassoSourceSilent
        exp_alerts:
          - exp_labels: {severity: warning, grid: north, source: A}
            exp_annotations:
              summary: The source A of grid north has fallen silent
              description: 40 of the grid's readings are missing.
              runbook: docs/runbooks.md#gridlassosourcesilent
      - {eval_time: 10m, alertname: GridlassoUnknownMeters}
      - eval_time: 18m
        alertname: GridlassoUnknownMeters
        exp_alerts:
          - exp_labels: {severity: warning, grid: north, source: B}
            exp_annotations:
              summary: The source B of grid north does not follow the model's meter list
              description: Readings of meters that the model lacks are left out.
              runbook: docs/runbooks.md#gridlassounknownmeters
