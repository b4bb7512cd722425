# The scrape job must be named gridlasso. Every replica reports the same values for a grid, so
# they are combined with max. docs/runbooks.md has a section for each alert.
groups:
  - name: gridlasso-grid
    rules:
      # The second clause catches an alarm that came and went between two scrapes. The third keeps
      # the alert for 6 hours after a grid's metrics vanish, so that an outage cannot resolve it.
      - alert: GridlassoAttack
        expr: |
          max by (grid, bus) (gridlasso_alarm) == 1
          or time() - max by (grid, bus) (gridlasso_last_alarm_timestamp_seconds) < 300
          or (
            max by (grid, bus) (ALERTS{alertname="GridlassoAttack"})
            and on (grid) max_over_time(gridlasso_threshold[6h])
            unless on (grid) gridlasso_threshold
          )
        labels:
          severity: critical
        annotations:
          summary: >-
            Attack suspected at bus {{ $labels.bus }}
            {{- with printf "gridlasso_bus_info{grid=%q,bus=%q,name!=''}" $labels.grid $labels.bus | query }}
            ({{ . | first | label "name" }}){{ end }} of grid {{ $labels.grid }}
          description: >-
            {{ with printf "gridlasso_hidden_mw{grid=%q,bus=%q}" $labels.grid $labels.bus | query -}}
            Reported minus actual output is {{ . | first | value | printf "%.1f" }} MW. {{ end -}}
            {{ with $reported := printf "gridlasso_incident_reported_mw{grid=%q,bus=%q}" $labels.grid $labels.bus | query -}}
            {{ with printf "gridlasso_incident_estimated_mw{grid=%q,bus=%q}" $labels.grid $labels.bus | query -}}
            {{ if printf "gridlasso_incident_group{grid=%q,bus=%q}" $labels.grid $labels.bus | query }}Its group{{ else }}It{{ end }}
            reports {{ $reported | first | value | printf "%.1f" }} MW
            {{- if printf "gridlasso_reported_mw{grid=%q,bus=%q,quantity='net_injection'}" $labels.grid $labels.bus | query }} net of load{{ end }},
            and the estimate is {{ . | first | value | printf "%.1f" }} MW. {{ end }}{{ end -}}
            {{ with printf "floor(gridlasso_incident_onset_timestamp_seconds{grid=%q,bus=%q})" $labels.grid $labels.bus | query -}}
            It likely began at {{ . | first | value | humanizeTimestamp }}. {{ end -}}
            {{ with printf "gridlasso_incident_changed{grid=%q,bus=%q,changed='meters'}" $labels.grid $labels.bus | query -}}
            The meters are forged, but the plant seems to run as they say. {{ end -}}
            {{ with printf "gridlasso_incident_changed{grid=%q,bus=%q,changed='voltage'}" $labels.grid $labels.bus | query -}}
            What is hidden is a change of voltage. {{ end -}}
            {{ with printf "max by (member) (gridlasso_incident_group{grid=%q,bus=%q})" $labels.grid $labels.bus | query -}}
            No data can separate it from{{ range $i, $one := sortByLabel "member" . }}{{ if $i }},{{ end }}
            bus {{ $one.Labels.member }}{{ end }}: check each. {{ end -}}
            Confirm the plant's output by a route other than SCADA.
          runbook: docs/runbooks.md#gridlassoattack

      # With a backlog, the feed is alive and the workers are at fault, unless they are getting
      # through it and finding nothing to judge.
      - alert: GridlassoFeedSilent
        expr: |
          max by (grid) (gridlasso_last_snapshot_age_seconds)
            > max by (grid) (gridlasso_silent_after_seconds)
          unless (
            max by (grid) (gridlasso_backlog) > 0
            unless (
              max by (grid) (gridlasso_backlog_stalled_seconds)
                < max by (grid) (gridlasso_silent_after_seconds)
              and max by (grid) (increase(gridlasso_snapshots_total[1m])) == 0
            )
          )
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: No snapshots from grid {{ $labels.grid }}
          description: The last came {{ $value | humanizeDuration }} ago. Nothing is being watched.
          runbook: docs/runbooks.md#gridlassofeedsilent

      # The mean lets one bad scan pass, but not a feed that is blind in most scans.
      - alert: GridlassoBlind
        expr: max by (grid) (avg_over_time(gridlasso_coverage_ratio[1m])) <= 0.5
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Most generators of grid {{ $labels.grid }} are not being watched
          description: >-
            An attack would be seen at {{ $value | humanizePercentage }} of them.
            {{ if printf "gridlasso_frozen_feed{grid=%q} == 1" $labels.grid | query -}}
            The feed is frozen: snapshots come, but no reading changes.
            {{- else }}Too few good readings come.{{ end }} An attacker can cause this.
          runbook: docs/runbooks.md#gridlassoblind

      - alert: GridlassoFrozenPlantMoved
        expr: |
          max by (grid, bus) (gridlasso_frozen_hidden_mw)
          and abs(max by (grid, bus) (avg_over_time(gridlasso_frozen_hidden_mw[1m])))
            > on (grid) group_left max by (grid) (gridlasso_frozen_limit_mw)
        for: 30s
        labels:
          severity: warning
        annotations:
          summary: The plant at bus {{ $labels.bus }} of grid {{ $labels.grid }} has moved behind frozen readings
          description: Frozen minus actual output is {{ $value | printf "%.1f" }} MW. Compare it with the dispatch.
          runbook: docs/runbooks.md#gridlassofrozenplantmoved

      - alert: GridlassoStationFrozen
        expr: max by (grid, bus) (gridlasso_frozen_snapshots)
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The readings of bus {{ $labels.bus }} of grid {{ $labels.grid }} are frozen
          description: None has changed for {{ $value }} snapshots, so they are left out.
          runbook: docs/runbooks.md#gridlassostationfrozen

      - alert: GridlassoCoverageLost
        expr: max by (grid, bus) (gridlasso_covered) == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: An attack at bus {{ $labels.bus }} of grid {{ $labels.grid }} would go unseen
          description: Too few good readings come from there. An attacker can cause this.
          runbook: docs/runbooks.md#gridlassocoveragelost

      # One failure in five is far beyond what switching or a stray snapshot causes.
      - alert: GridlassoEstimatesFailing
        expr: |
          max by (grid) (rate(gridlasso_snapshots_total{status="not_converged"}[10m]))
            / sum by (grid) (max by (grid, status) (rate(gridlasso_snapshots_total[10m]))) > 0.2
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: State estimation is failing on grid {{ $labels.grid }}
          description: "{{ $value | humanizePercentage }} of recent snapshots could not be judged."
          runbook: docs/runbooks.md#gridlassoestimatesfailing

      - alert: GridlassoUnobservable
        expr: |
          max by (grid) (rate(gridlasso_snapshots_total{status="unobservable"}[10m]))
            / sum by (grid) (max by (grid, status) (rate(gridlasso_snapshots_total[10m]))) > 0.2
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: Part of grid {{ $labels.grid }} is unobservable
          description: "{{ $value | humanizePercentage }} of recent snapshots had too few readings."
          runbook: docs/runbooks.md#gridlassounobservable

      # Here and in the next, the range bridges the odd verdict that misses a lasting fault.
      - alert: GridlassoBadMeter
        expr: max by (grid, name) (max_over_time(gridlasso_fault{kind="bad_meter"}[1m])) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Meter {{ $labels.name }} of grid {{ $labels.grid }} looks broken
          description: It has disagreed with the meters around it for over 10 minutes.
          runbook: docs/runbooks.md#gridlassobadmeter

      - alert: GridlassoModelMismatch
        expr: max by (grid) (max_over_time(gridlasso_status{status="model_mismatch"}[1m])) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The readings of grid {{ $labels.grid }} do not fit its model
          description: >-
            This has lasted over 10 minutes.
            {{- range printf "max by (name) (gridlasso_fault{grid=%q,kind='model_mismatch'})" $labels.grid | query }}
            Check the status of {{ if match "^shunt" .Labels.name }}the{{ else }}branch{{ end }} {{ .Labels.name }}.{{ end }}
          runbook: docs/runbooks.md#gridlassomodelmismatch

      - alert: GridlassoOutOfOrder
        expr: |
          max by (grid) (rate(gridlasso_snapshot_timings_total{timing="in_order"}[10m]))
            / sum by (grid) (max by (grid, timing) (rate(gridlasso_snapshot_timings_total[10m]))) < 0.5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Most snapshots of grid {{ $labels.grid }} are late or stamped in the future
          description: A clock is wrong, or old data is being replayed.
          runbook: docs/runbooks.md#gridlassooutoforder

      - alert: GridlassoDeadLetters
        expr: max by (grid, reason) (increase(gridlasso_dead_letters_total[10m])) > 0
        labels:
          severity: warning
        annotations:
          summary: Snapshots of grid {{ $labels.grid }} were set aside as {{ $labels.reason }}
          description: They got no verdict.
          runbook: docs/runbooks.md#gridlassodeadletters

      # A source whose meters others have taken over has no stale points, and is no loss.
      - alert: GridlassoSourceSilent
        expr: |
          max by (grid, source) (gridlasso_source_stale_points) > 0
          and max by (grid, source) (gridlasso_source_up) == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: The source {{ $labels.source }} of grid {{ $labels.grid }} has fallen silent
          description: "{{ $value }} of the grid's readings are missing."
          runbook: docs/runbooks.md#gridlassosourcesilent

      - alert: GridlassoUnknownMeters
        expr: |
          max by (grid, source) (increase(gridlasso_source_unknown_points_total[10m])) > 0
          or max by (grid) (increase(gridlasso_outdated_snapshots_total[10m])) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ with $labels.source }}The source {{ . }}{{ else }}A sender{{ end }}
            of grid {{ $labels.grid }} does not follow the model's meter list
          description: Readings of meters that the model lacks are left out.
          runbook: docs/runbooks.md#gridlassounknownmeters

      - alert: GridlassoModelChanged
        expr: count by (grid) (max by (grid, model) (max_over_time(gridlasso_model_info[15m]))) > 1
        labels:
          severity: warning
        annotations:
          summary: The model of grid {{ $labels.grid }} has been replaced
          description: If nobody planned this, it may be an attempt to hide an attack.
          runbook: docs/runbooks.md#gridlassomodelchanged

  - name: gridlasso-service
    rules:
      - alert: GridlassoWatchdog
        expr: vector(1)
        labels:
          severity: none
        annotations:
          summary: Alerting for gridlasso works
          description: This always fires. Page when it stops arriving.
          runbook: docs/runbooks.md#gridlassowatchdog

      # The second clause needs no process to have outlived the loss.
      - alert: GridlassoDataLost
        expr: |
          max by (grid) (increase(gridlasso_lost_entries_total[15m])) > 0
          or max by (grid) (max_over_time(gridlasso_set_up_timestamp_seconds[15m]))
            != min by (grid) (min_over_time(gridlasso_set_up_timestamp_seconds[15m]))
        labels:
          severity: critical
        annotations:
          summary: Redis has lost data of grid {{ $labels.grid }}
          description: Accepted readings or evidence are gone, so an attack may have gone unseen.
          runbook: docs/runbooks.md#gridlassodatalost

      # 30 s is several scans of a usual feed. At the limit, senders are refused.
      - alert: GridlassoBacklog
        expr: |
          max by (grid) (gridlasso_backlog_age_seconds) > 30
          or max by (grid) (gridlasso_backlog) > 0.8 * max by (grid) (gridlasso_backlog_limit)
          or max by (grid) (gridlasso_points_backlog)
            > 0.8 * max by (grid) (gridlasso_points_backlog_limit)
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: Detection is falling behind on grid {{ $labels.grid }}
          description: Snapshots arrive faster than they are judged, so alarms come late.
          runbook: docs/runbooks.md#gridlassobacklog

      - alert: GridlassoDetectionStalled
        expr: |
          max by (grid) (gridlasso_workers) == 0
          or max by (grid) (gridlasso_backlog_age_seconds) > 300
          or max by (grid) (gridlasso_backlog_stalled_seconds)
            >= max by (grid) (gridlasso_silent_after_seconds)
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Detection has stalled on grid {{ $labels.grid }}
          description: It has no worker, makes no progress, or is over 5 minutes behind.
          runbook: docs/runbooks.md#gridlassodetectionstalled

      - alert: GridlassoDown
        expr: absent(up{job="gridlasso"} == 1)
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: No gridlasso process answers Prometheus
          description: No attack alert can be raised until one does.
          runbook: docs/runbooks.md#gridlassodown

      - alert: GridlassoReplicaDown
        expr: max by (instance) (up{job="gridlasso"} == 0 or gridlasso_redis_up == 0) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The gridlasso process {{ $labels.instance }} is out of service
          description: It does not answer Prometheus, or cannot reach Redis.
          runbook: docs/runbooks.md#gridlassoreplicadown

      - alert: GridlassoRedisDown
        expr: max(gridlasso_redis_up) == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: No gridlasso process can reach Redis
          description: Snapshots are refused, and nothing is being watched.
          runbook: docs/runbooks.md#gridlassoredisdown

      - alert: GridlassoRedisUnsafe
        expr: max by (setting) (gridlasso_redis_unsafe) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The Redis setting {{ $labels.setting }} can lose snapshots
          description: Accepted snapshots and incidents may not survive a crash or a full memory.
          runbook: docs/runbooks.md#gridlassoredisunsafe
