"""A nightly plan with its proof, on Airflow 3. Copy this file to the folder of DAGs.

mmup has an environment of its own, /opt/mmup, so that its dependencies never meet Airflow's.
"""

from datetime import UTC, datetime, timedelta

from airflow.providers.standard.operators.bash import BashOperator
from airflow.sdk import DAG

with DAG(
    "mmup_nightly",
    schedule="30 2 * * *",
    start_date=datetime(2026, 1, 1, tzinfo=UTC),
    catchup=False,  # A missed night would only plan today's inventory again.
    max_active_runs=1,
    default_args={"execution_timeout": timedelta(hours=6)},
) as dag:
    BashOperator(
        task_id="plan",
        bash_command=(
            "/opt/mmup/bin/mmup plan /srv/mmup/inventory --budget 500"
            " --output /srv/mmup/plans --keep-runs 30 --strict --max-shrink 10% --verify"
        ),
        retries=2,
        retry_delay=timedelta(minutes=10),
    )
