# Prometheus alert rules for windobs. docs/deployment.md shows how to load them.
# A turbine that is parked, and so has no estimate, raises none of them.
groups:
  - name: windobs
    rules:
      # Two minutes outlast an upgrade, or a restart of the PLC.
      - alert: WindobsDown
        expr: up{job="windobs"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }}: the service does not answer"

      - alert: WindobsNoData
        expr: windobs_healthy == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ or $labels.turbine_id $labels.instance }}: no fresh samples from the PLC"

      - alert: WindobsMiswired
        expr: windobs_reason{reason=~"wiring|cycle_mismatch"} == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ or $labels.turbine_id $labels.instance }}: the configuration does not fit the signals; run windobs check"

      # Status 0 is a signal that is not configured, and 1 a sound one.
      - alert: WindobsSensorFaulty
        expr: windobs_sensor_status > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ or $labels.turbine_id $labels.instance }}: the signal {{ $labels.signal }} is faulty"

      # Counts the minutes of the last half hour, so that a quality that comes and goes is seen too.
      # Operating state 3 is generating.
      - alert: WindobsEstimateNotGood
        expr: count_over_time((windobs_quality > 0 and windobs_operating_state == 3)[30m:1m]) > 15
        labels: { severity: warning }
        annotations:
          summary: "{{ or $labels.turbine_id $labels.instance }}: the turbine generates, but the estimate is mostly not good"

      - alert: WindobsAnemometerDisagrees
        expr: windobs_anemometer_disagrees == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ or $labels.turbine_id $labels.instance }}: the anemometer disagrees with the estimate"

      - alert: WindobsRotorEfficiencyLow
        expr: windobs_rotor_efficiency_low == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ or $labels.turbine_id $labels.instance }}: the rotor's efficiency is low; look for ice or dirt"

      # An outage of the link also skips samples, but leaves the window before the alert fires.
      - alert: WindobsSkippingSamples
        expr: rate(windobs_skipped_samples_total[5m]) > 0.05 * rate(windobs_samples_total[5m])
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ or $labels.turbine_id $labels.instance }}: the PC or the link is too slow for the sample rate"

      # The publisher process starts anew with the loop, and also when it alone has failed.
      - alert: WindobsRestarting
        expr: changes(windobs_publisher_process_start_time_seconds[1h]) >= 3
        labels: { severity: warning }
        annotations:
          summary: "{{ or $labels.turbine_id $labels.instance }}: three or more restarts within an hour"

      - alert: WindobsCertificateExpiring
        expr: (windobs_certificate_expiry_timestamp_seconds - time()) / 86400 < 90
        labels: { severity: warning }
        annotations:
          summary: '{{ or $labels.turbine_id $labels.instance }}: {{ $labels.key }} expires in {{ printf "%.0f" $value }} days'

      - alert: WindobsCertificateNearlyExpired
        expr: (windobs_certificate_expiry_timestamp_seconds - time()) / 86400 < 14
        labels: { severity: critical }
        annotations:
          summary: "{{ or $labels.turbine_id $labels.instance }}: renew {{ $labels.key }} now, or the service will not start"
