# Prometheus alert rules. Every /metrics reports the whole installation, so instances are joined with max, never summed.
groups:
  - name: copyhound
    rules:
      - alert: CopyhoundUnreachable
        expr: absent(copyhound_shards_unserved)
        for: 5m
        annotations: { summary: "No role serves metrics, or Redis is down. Run `copyhound doctor`." }
      - alert: CopyhoundUnitMissing
        expr: max by (unit) (copyhound_processes) == 0
        for: 5m
        annotations: { summary: "No {{ $labels.unit }} process is running." }
      - alert: CopyhoundShardsUnserved
        expr: max(copyhound_shards_unserved) > 0
        for: 2m
        annotations: { summary: "Some shards have no matcher, so all matching waits." }
      - alert: CopyhoundShardsUnderReplicated
        expr: max(copyhound_shards_under_replicated) > 0
        for: 15m
        annotations: { summary: "Some shards have fewer matchers than COPYHOUND_MATCHER_REPLICAS." }
      - alert: CopyhoundJobsStalled
        expr: max(copyhound_queued_jobs) > 0 and max(increase(copyhound_jobs_total{result="done"}[10m])) == 0
        for: 5m
        annotations: { summary: "Jobs are waiting and none has finished. Look at the workers' logs." }
      - alert: CopyhoundJobsFailing
        expr: sum(max by (task, result) (increase(copyhound_jobs_total{result!="done"}[10m]))) > 20
        annotations: { summary: "Jobs keep failing. The blob store, a matcher or the disk may be the cause." }
      - alert: CopyhoundMediaSetAside
        expr: max(increase(copyhound_media_total{status="set_aside"}[1h])) > 0
        annotations: { summary: "A file crashed or hung its worker. `copyhound crawls urls ID --status set_aside` lists it." }
      - alert: CopyhoundAlertsWaiting
        expr: max(copyhound_pending{kind="alerts"}) > 0
        for: 30m
        annotations: { summary: "Webhook alerts have been waiting for their first attempt." }
      - alert: CopyhoundMailWaiting
        expr: sum(max by (state) (copyhound_mail{state!="failed"})) > 0
        for: 30m
        annotations: { summary: "Email is not going out. `copyhound doctor` tries the mail server and gives its reply." }
