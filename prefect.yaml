# Deployments for a team's own Prefect server and workers; docs/operating/workers.md has the steps.
# Relative paths start from the folder in which `prefect deploy` is run.
name: supplymix

definitions:
  flow: &flow
    entrypoint: supplymix.flows.evaluate_flow:evaluate_study
    parameters:
      study: data/case_study
      store: supplymix.duckdb
      alert_share: 0.1
    work_pool:
      name: supplymix
      job_variables:
        env:
          DO_NOT_TRACK: "1"

deployments:
  - <<: *flow
    name: scheduled
    description: Evaluates the study every Monday morning, from its files as they are then.
    schedules:
      - cron: "0 6 * * 1"
        timezone: UTC

  - <<: *flow
    name: ad-hoc
    description: Evaluates a study on request. A custom run takes another study, store or method.
