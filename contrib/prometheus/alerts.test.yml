# promtool test rules alerts.test.yml
rule_files: [alerts.yml]

tests:
  - name: a missed scrape is no outage
    interval: 1m
    input_series:
      - series: 'up{job="qagent", instance="a"}'
        values: 1 0 1 1 0x10
    alert_rule_test:
      - {alertname: QagentDown, eval_time: 6m, exp_alerts: []}
      - alertname: QagentDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, job: qagent, instance: a}
            exp_annotations:
              summary: qagent on a does not answer. See systemctl status qagent.

  - name: a moment's recovery does not clear a failing lane
    interval: 1m
    input_series:
      - series: 'qagent_lane_failing{lane="mail"}'
        values: 0x5 1 1 1 1 0 1
      - series: 'qagent_lane_failing{lane="fine"}'
        values: 0x11
    alert_rule_test:
      - {alertname: QagentLaneFailing, eval_time: 6m, exp_alerts: []}
      - alertname: QagentLaneFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, lane: mail}
            exp_annotations:
              summary: Workers of mail keep failing. The journal has their output.

  - name: a short loss of the broker is let pass
    interval: 1m
    input_series:
      - series: 'qagent_queue_readable{lane="DE/mail", queue="mail"}'
        values: 1 0 0 1 0x10
    alert_rule_test:
      - {alertname: QagentQueueUnreadable, eval_time: 8m, exp_alerts: []}
      - alertname: QagentQueueUnreadable
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical, lane: DE/mail, queue: mail}
            exp_annotations:
              summary: DE/mail cannot read mail. qagent status has the cause.

  - name: a large backlog that shrinks is fine
    interval: 1m
    input_series:
      - series: 'qagent_queue_depth{lane="DE/mail", queue="mail"}'
        values: 0x9 200+10x40
      - series: 'qagent_queue_depth{lane="big", queue="big"}'
        values: 0x9 90000-10x40
      - series: 'qagent_queue_depth{lane="small", queue="small"}'
        values: 0+1x40
    alert_rule_test:
      - {alertname: QagentBacklogGrowing, eval_time: 24m, exp_alerts: []}
      - alertname: QagentBacklogGrowing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, lane: DE/mail, queue: mail}
            exp_annotations:
              summary: mail fills faster than DE/mail drains it.

  - name: a burst may fill the pool
    interval: 1m
    input_series:
      - series: 'qagent_pool_too_small{instance="a"}'
        values: 1x10 0 1x20
    alert_rule_test:
      - {alertname: QagentPoolTooSmall, eval_time: 26m, exp_alerts: []}
      - alertname: QagentPoolTooSmall
        eval_time: 27m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: Lanes wait for slots. If memory allows, raise pool_size.

  - name: only time spent waiting for memory counts
    interval: 1m
    input_series:
      - series: 'qagent_state_seconds_total{state="no_memory"}'
        values: 0+6x20 180+60x20
      - series: 'qagent_state_seconds_total{state="working"}'
        values: 0+54x20 1080x20
    alert_rule_test:
      - {alertname: QagentShortOfMemory, eval_time: 24m, exp_alerts: []}
      - alertname: QagentShortOfMemory
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, state: no_memory}
            exp_annotations:
              summary: Workers wait for memory most of the time. qagent status has the figures.

  - name: a restart of the agent is no kill
    interval: 1m
    input_series:
      - series: 'qagent_lane_oom_kills_total{lane="mail"}'
        values: 3x20 0x5 1x5
    alert_rule_test:
      - {alertname: QagentWorkerOutOfMemory, eval_time: 26m, exp_alerts: []}
      - alertname: QagentWorkerOutOfMemory
        eval_time: 27m
        exp_alerts:
          - exp_labels: {severity: warning, lane: mail}
            exp_annotations:
              summary: A worker of mail was killed for memory.

  - name: old kills are let be
    interval: 1m
    input_series:
      - series: 'worker_sigkills_total{instance="a"}'
        values: 2x10 3x5
    alert_rule_test:
      - {alertname: QagentWorkersKilled, eval_time: 10m, exp_alerts: []}
      - alertname: QagentWorkersKilled
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: The agent had to kill a worker, perhaps in the middle of a message.

  - name: failures are weighed against successes
    interval: 1m
    input_series:
      - series: 'messenger_messages_failed_total{transport="mail", message_class="A"}'
        values: 0+1x20 70+50x30
      - series: 'messenger_messages_processed_total{transport="mail", message_class="A"}'
        values: 0+100x51
      - series: 'messenger_messages_failed_total{transport="idle", message_class="A"}'
        values: 0x51
      - series: 'messenger_messages_processed_total{transport="idle", message_class="A"}'
        values: 0x51
    alert_rule_test:
      - {alertname: QagentMessagesFailing, eval_time: 32m, exp_alerts: []}
      - alertname: QagentMessagesFailing
        eval_time: 33m
        exp_alerts:
          - exp_labels: {severity: warning, transport: mail}
            exp_annotations:
              summary: More than a tenth of the attempts on mail fail.

  - name: a lane that fails from its first sample has the same time
    interval: 1m
    input_series:
      - series: 'qagent_lane_failing{lane="mail"}'
        values: 1x10
    alert_rule_test:
      - {alertname: QagentLaneFailing, eval_time: 2m, exp_alerts: []}
      - alertname: QagentLaneFailing
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, lane: mail}
            exp_annotations:
              summary: Workers of mail keep failing. The journal has their output.

  - name: so has a queue that was never readable, failed scrape or not
    interval: 1m
    input_series:
      - series: 'qagent_queue_readable{lane="mail", queue="mail"}'
        values: 0 0 stale 0x10
    alert_rule_test:
      - {alertname: QagentQueueUnreadable, eval_time: 4m, exp_alerts: []}
      - alertname: QagentQueueUnreadable
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, lane: mail, queue: mail}
            exp_annotations:
              summary: mail cannot read mail. qagent status has the cause.

  - name: a long job is let pass, and ten minutes of taking nothing are not
    interval: 1m
    input_series:
      - series: 'qagent_lane_stuck{lane="mail"}'
        values: 1x8 0 1x15
      - series: 'qagent_lane_stuck{lane="busy"}'
        values: 0x25
    alert_rule_test:
      - {alertname: QagentLaneStuck, eval_time: 8m, exp_alerts: []}
      - {alertname: QagentLaneStuck, eval_time: 19m, exp_alerts: []}
      - alertname: QagentLaneStuck
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, lane: mail}
            exp_annotations:
              summary: Work waits and the workers of mail take none. See qagent status.

  - name: a kill before a new lane's first scrape counts, for ten minutes
    interval: 1m
    input_series:
      - series: 'qagent_lane_oom_kills_total{lane="mail"}'
        values: _x20 1x20
    alert_rule_test:
      - {alertname: QagentWorkerOutOfMemory, eval_time: 19m, exp_alerts: []}
      - {alertname: QagentWorkerOutOfMemory, eval_time: 30m, exp_alerts: []}
      - alertname: QagentWorkerOutOfMemory
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, lane: mail}
            exp_annotations:
              summary: A worker of mail was killed for memory.

  - name: so does one before a new run's first scrape, though the count looks the same
    interval: 1m
    input_series:
      - series: 'qagent_lane_oom_kills_total{instance="a", lane="mail"}'
        values: 1x50
      - series: 'worker_sigkills_total{instance="a"}'
        values: 1x50
      - series: 'qagent_start_time_seconds{instance="a"}'
        values: -9000x19 1190x30
    alert_rule_test:
      - {alertname: QagentWorkerOutOfMemory, eval_time: 19m, exp_alerts: []}
      - {alertname: QagentWorkerOutOfMemory, eval_time: 30m, exp_alerts: []}
      - alertname: QagentWorkerOutOfMemory
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, lane: mail}
            exp_annotations:
              summary: A worker of mail was killed for memory.
      - {alertname: QagentWorkersKilled, eval_time: 19m, exp_alerts: []}
      - {alertname: QagentWorkersKilled, eval_time: 30m, exp_alerts: []}
      - alertname: QagentWorkersKilled
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: The agent had to kill a worker, perhaps in the middle of a message.

  - name: an old kill is not news after an outage of the scrapes
    interval: 1m
    input_series:
      - series: 'qagent_lane_oom_kills_total{lane="mail"}'
        values: 1x20 stale _x30 1x10
    alert_rule_test:
      - {alertname: QagentWorkerOutOfMemory, eval_time: 55m, exp_alerts: []}

  - name: a short run of bad jobs is let pass
    interval: 1m
    input_series:
      - series: 'qagent_lane_jobs_failing{lane="mail"}'
        values: 1x3 0 1x10
    alert_rule_test:
      - {alertname: QagentJobsFailing, eval_time: 3m, exp_alerts: []}
      - {alertname: QagentJobsFailing, eval_time: 9m, exp_alerts: []}
      - alertname: QagentJobsFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, lane: mail}
            exp_annotations:
              summary: Most jobs of mail fail. See qagent failed.

  - name: so is a short loss of the failed jobs' table
    interval: 1m
    input_series:
      - series: 'qagent_failure_store_readable{section="shop"}'
        values: 0x5 1 0x20
    alert_rule_test:
      - {alertname: QagentFailedJobsUnreadable, eval_time: 5m, exp_alerts: []}
      - {alertname: QagentFailedJobsUnreadable, eval_time: 21m, exp_alerts: []}
      - alertname: QagentFailedJobsUnreadable
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: warning, section: shop}
            exp_annotations:
              summary: "[failed:shop] cannot be read, so failed jobs may go unseen."

  - name: a lane that catches up at once is not late
    interval: 1m
    input_series:
      - series: 'qagent_lane_late{lane="mail"}'
        values: 1 1 0 1x5
    alert_rule_test:
      - {alertname: QagentLaneLate, eval_time: 1m, exp_alerts: []}
      - {alertname: QagentLaneLate, eval_time: 4m, exp_alerts: []}
      - alertname: QagentLaneLate
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, lane: mail}
            exp_annotations:
              summary: mail has waited for longer than its late_after. qagent status says why.

  - name: work that only passes through is no alert
    interval: 1m
    input_series:
      - series: 'qagent_unwatched_problem{queue="sms"}'
        values: 0x4 1x3 stale
      - series: 'qagent_unwatched_problem{queue="passing"}'
        values: 0x10
    alert_rule_test:
      - {alertname: QagentWorkUnwatched, eval_time: 4m, exp_alerts: []}
      - {alertname: QagentWorkUnwatched, eval_time: 9m, exp_alerts: []}
      - alertname: QagentWorkUnwatched
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, queue: sms}
            exp_annotations:
              summary: Messages wait in sms, which no lane watches. See qagent status.

  - name: a failed run counts until one succeeds, and a pause silences only its own agent
    interval: 1m
    input_series:
      - series: 'qagent_schedule_failed{instance="a", lane="import"}'
        values: 0 1x60 0
      - series: 'qagent_schedule_failed{instance="b", lane="import"}'
        values: 1x62
      - series: 'qagent_lane_waiting{instance="b", lane="import", reason="pause"}'
        values: 1x62
    alert_rule_test:
      - {alertname: QagentScheduleFailed, eval_time: 0m, exp_alerts: []}
      - {alertname: QagentScheduleFailed, eval_time: 62m, exp_alerts: []}
      - alertname: QagentScheduleFailed
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, lane: import}
            exp_annotations:
              summary: A run of import failed. The journal has its output.

  - name: a run that a long stop has skipped counts, until the schedule is paused
    interval: 1m
    input_series:
      - series: 'qagent_schedule_skipped{lane="import"}'
        values: 0 stale _x60 1x10
      - series: 'qagent_lane_waiting{lane="import", reason="pause"}'
        values: _x65 1x5
    alert_rule_test:
      - {alertname: QagentScheduleSkipped, eval_time: 0m, exp_alerts: []}
      - {alertname: QagentScheduleSkipped, eval_time: 66m, exp_alerts: []}
      - alertname: QagentScheduleSkipped
        eval_time: 62m
        exp_alerts:
          - exp_labels: {severity: warning, lane: import}
            exp_annotations:
              summary: A run of import was skipped. qagent status says why.

  - name: a notice that goes out on a retry is no alert
    interval: 1m
    input_series:
      - series: 'qagent_notify_failing{channel="command"}'
        values: 1x3 0 1x15
    alert_rule_test:
      - {alertname: QagentNoticesFailing, eval_time: 3m, exp_alerts: []}
      - {alertname: QagentNoticesFailing, eval_time: 14m, exp_alerts: []}
      - alertname: QagentNoticesFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, channel: command}
            exp_annotations:
              summary: "[notify] command fails. Try qagent notify --test."

  - name: code may go unshared during a deploy
    interval: 1m
    input_series:
      - series: 'qagent_code_unshared{section="consumer:mail"}'
        values: 1x3 0 1x20
    alert_rule_test:
      - {alertname: QagentCodeUnshared, eval_time: 3m, exp_alerts: []}
      - {alertname: QagentCodeUnshared, eval_time: 19m, exp_alerts: []}
      - alertname: QagentCodeUnshared
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, section: "consumer:mail"}
            exp_annotations:
              summary: "[consumer:mail] does not share code, so it takes more memory. See qagent status."

  - name: a problem that has its own alert is not told twice
    interval: 1m
    input_series:
      - series: 'qagent_problems{kind="rollout_halted"}'
        values: 1x15
      - series: 'qagent_problems{kind="run_failed"}'
        values: 1x15
      - series: 'qagent_problems{kind="source"}'
        values: 1x15
    alert_rule_test:
      - {alertname: QagentDegraded, eval_time: 9m, exp_alerts: []}
      - alertname: QagentDegraded
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, kind: rollout_halted}
            exp_annotations:
              summary: qagent has a problem of the kind rollout_halted. See qagent status.
