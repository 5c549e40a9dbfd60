"""Real clusters for outside clients to talk to. Everything stays on loopback."""

import os
import uuid

import pytest

from clusters import Local, Secure

for name in [name for name in os.environ if name.startswith(("AWS_", "ISOBAR_", "RCLONE_", "RESTIC_"))]:
    if name != "ISOBAR_BINARY":
        del os.environ[name]
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true", AWS_CONFIG_FILE=os.devnull, AWS_SHARED_CREDENTIALS_FILE=os.devnull, no_proxy="*"
)


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    with Local(tmp_path_factory.mktemp("cluster"), "--sites", "east:2,west:1") as running:
        yield running


@pytest.fixture(scope="session")
def secure(tmp_path_factory):
    with Secure(tmp_path_factory.mktemp("secure")) as running:
        yield running


@pytest.fixture(scope="session")
def s3(cluster):
    return cluster.s3()


@pytest.fixture
def bucket(s3):
    name = f"bucket-{uuid.uuid4().hex[:8]}"
    s3.create_bucket(Bucket=name)
    return name
