"""The job's Beam counters."""

from apache_beam.metrics import Metrics

NAMESPACE = "mmup"


def add(name: str, amount: int) -> None:
    """Add to a counter."""
    Metrics.counter(NAMESPACE, name).inc(amount)
