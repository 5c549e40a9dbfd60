"""Starting clusters, and the few helpers that every test uses."""

import contextlib
import json
import os
import random
import subprocess
import time
from pathlib import Path

import boto3
import pytest
from botocore.config import Config
from botocore.exceptions import ClientError

ROOT = Path(__file__).parents[2]
ISOBAR = os.environ.get("ISOBAR_BINARY") or ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "debug/isobar"
MIB = 1 << 20

# Only a test that fails waits this long, so it is generous enough for a very busy machine.
DEADLINE_SECONDS = 180


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def eventually(what, observe, holds=bool):
    """Observes again and again until `holds`, and returns that observation."""
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not holds(seen := observe()):
        assert time.monotonic() < deadline, f"waited in vain for {what}; last saw {seen}"
        time.sleep(0.2)
    return seen


@contextlib.contextmanager
def refused(status, code):
    with pytest.raises(ClientError) as caught:
        yield
    answer = caught.value.response
    assert (answer["ResponseMetadata"]["HTTPStatusCode"], answer["Error"]["Code"]) == (status, code), answer["Error"]


def keys_in(s3, bucket):
    pages = s3.get_paginator("list_objects_v2").paginate(Bucket=bucket)
    return [item["Key"] for page in pages for item in page.get("Contents", [])]


def read(s3, bucket, key, **options):
    return s3.get_object(Bucket=bucket, Key=key, **options)["Body"].read()


def run(*command, env, **options):
    done = subprocess.run(command, env=os.environ | env, capture_output=True, timeout=300, check=False, **options)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


class Cluster:
    """Makes clients for running daemons. Leaving the `with` block stops the daemons."""

    authority = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.terminate()
        for process in self.processes:
            process.wait()

    def isobar(self, *arguments, **options):
        return run(ISOBAR, *arguments, env=self.env, **options)

    def ask(self, *arguments):
        return json.loads(self.isobar(*arguments, "--json"))

    def s3(self, node=0, key=None, url=None, **config):
        key_id, secret = (key or self.key).split(":")
        return boto3.client(
            "s3",
            endpoint_url=url or self.nodes[node]["s3_url"],
            aws_access_key_id=key_id,
            aws_secret_access_key=secret,
            region_name="us-east-1",
            verify=self.authority,
            config=Config(**config) if config else None,
        )


class Local(Cluster):
    """Runs `isobar local`, which speaks plain HTTP."""

    def __init__(self, folder, *options, **variables):
        command = [ISOBAR, "local", "--dir", folder, "--log-format", "json", *options]
        self.processes = [subprocess.Popen(command, env=os.environ | variables, stdout=subprocess.DEVNULL)]
        eventually("cluster.json", lambda: (folder / "cluster.json").exists() or self.processes[0].poll())
        manifest = json.loads((folder / "cluster.json").read_text())
        self.env, self.nodes, self.coordinators = manifest["env"], manifest["nodes"], manifest["coordinators"]
        self.key = f"{self.env['AWS_ACCESS_KEY_ID']}:{self.env['AWS_SECRET_ACCESS_KEY']}"


class Secure(Cluster):
    """Runs one host made by `isobar init`, which speaks only TLS."""

    def __init__(self, folder):
        host = "127." + ".".join(str(random.SystemRandom().randrange(2, 255)) for _ in range(3))
        run(ISOBAR, "init", "--dir", folder, "--hosts", f"only={host}", env={})
        self.processes = [
            subprocess.Popen(
                [ISOBAR, role, "--config", folder / "only" / role / "config.toml"], stderr=subprocess.DEVNULL
            )
            for role in ["node", "coordinator"]
        ]
        self.authority = str(folder / "client/ca.pem")
        self.key = (folder / "client/admin.key").read_text().strip()
        self.env = {"ISOBAR_NODE": f"{host}:7100", "ISOBAR_CA": self.authority, "ISOBAR_KEY": self.key}
        self.nodes = [{"address": f"{host}:7100", "s3_url": f"https://{host}:7200", "http_url": f"https://{host}:7500"}]
        self.coordinators = [{"address": f"{host}:7000", "http_url": f"https://{host}:7400"}]
        ready = [ISOBAR, "ready"]
        eventually(
            "the node", lambda: subprocess.run(ready, env=self.env, capture_output=True, check=False).returncode == 0
        )
