"""Running a Beam job from a command: runners, progress, counters and errors."""

BEAM_FILE_SYSTEMS = (
    "apache_beam.io.aws.s3filesystem",
    "apache_beam.io.azure.blobstoragefilesystem",
    "apache_beam.io.gcp.gcsfilesystem",
)
"""The modules of Beam that each import a cloud's client, and that a local run never needs."""
