"""The job that checks a run against its inputs. The mathematics is in `mmup_core.proof`."""
