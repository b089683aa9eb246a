#!/usr/bin/env python3
"""One Python worker, which a TaskManager starts under `--environment_type PROCESS`.

It does the part of the `boot` program in Beam's images that is left where mmup is installed
already: ask the TaskManager for its addresses and the job's options, and run Beam's worker.
"""

import argparse
import os

import grpc
from apache_beam.portability.api import beam_provision_api_pb2, beam_provision_api_pb2_grpc
from apache_beam.runners.worker import sdk_worker_main
from google.protobuf import json_format


def main() -> None:
    """Work until the TaskManager hangs up."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--id", required=True)
    parser.add_argument("--provision_endpoint", required=True)
    call, _ = parser.parse_known_args()
    with grpc.insecure_channel(call.provision_endpoint) as channel:
        service = beam_provision_api_pb2_grpc.ProvisionServiceStub(channel)
        request = beam_provision_api_pb2.GetProvisionInfoRequest()
        job = service.GetProvisionInfo(request, metadata=[("worker_id", call.id)]).info
    os.environ.update(
        WORKER_ID=call.id,
        PIPELINE_OPTIONS=json_format.MessageToJson(job.pipeline_options),
        CONTROL_API_SERVICE_DESCRIPTOR=str(job.control_endpoint),
        LOGGING_API_SERVICE_DESCRIPTOR=str(job.logging_endpoint),
        RUNNER_CAPABILITIES=" ".join(job.runner_capabilities),
    )
    sdk_worker_main.main([])


if __name__ == "__main__":
    main()
