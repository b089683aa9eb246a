# Two images with the same Python, Beam and mmup; see docs/guides/cluster.md.
#   docker build --target job    --tag mmup .
#   docker build --target worker --tag mmup-worker .
ARG PYTHON_VERSION=3.11
ARG BEAM_VERSION=2.78.0

FROM apache/beam_python${PYTHON_VERSION}_sdk:${BEAM_VERSION} AS beam

FROM python:${PYTHON_VERSION}-slim AS base
# Kernels for the builder's own processor would be compiled again on any other.
ENV PATH=/opt/mmup/bin:$PATH NUMBA_CPU_NAME=generic

FROM base AS build
ARG BEAM_VERSION
# The stores' clients: any of aws for s3://, gcp for gs:// and Dataflow, and azure, with commas.
ARG BEAM_EXTRAS=aws
# The libraries for tables and databases: any of delta, iceberg, kafka and sql, with commas.
ARG TABLE_EXTRAS=sql
COPY . /src
RUN python -m venv /opt/mmup \
    && /opt/mmup/bin/pip install --no-cache-dir \
        "apache-beam[${BEAM_EXTRAS}]==${BEAM_VERSION}" "/src[excel,geo,report,${TABLE_EXTRAS}]" \
    && /opt/mmup/bin/python /src/pipeline/deploy/compile_kernels.py

FROM base AS worker
COPY --from=build /opt/mmup /opt/mmup
COPY --from=beam /opt/apache/beam /opt/apache/beam
# Otherwise boot starts each worker in a new virtual environment, which would not see ours.
ENV RUN_PYTHON_SDK_IN_DEFAULT_ENVIRONMENT=1
ENTRYPOINT ["/opt/apache/beam/boot"]

FROM base AS job
COPY --from=build /opt/mmup /opt/mmup
RUN useradd --uid 10001 --create-home mmup
USER 10001
WORKDIR /home/mmup
ENTRYPOINT ["mmup"]
CMD ["--help"]
