"""The AWS CLI, rclone and restic, set up as docs/s3.md says."""

import sys

import pytest

from clusters import MIB, noise, run

FILES = {"empty": b"", "a b+c%.txt": b"text", "día/日本語": noise(70_000), "deep/er/large": noise(9 * MIB)}


@pytest.fixture
def folder(tmp_path):
    for name, data in FILES.items():
        (tmp_path / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "source" / name).write_bytes(data)
    return tmp_path / "source"


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_aws_s3_sync_goes_both_ways(cluster, bucket, folder, tmp_path):
    def aws(*arguments):
        return run(
            sys.executable,
            "-m",
            "awscli",
            "--endpoint-url",
            cluster.env["AWS_ENDPOINT_URL"],
            "s3",
            *arguments,
            env=cluster.env,
        )

    aws("sync", folder, f"s3://{bucket}/up")
    aws("sync", f"s3://{bucket}/up", f"s3://{bucket}/across")
    aws("sync", f"s3://{bucket}/across", tmp_path / "back")
    assert contents(tmp_path / "back") == FILES
    assert aws("sync", f"s3://{bucket}/across", tmp_path / "back") == b"", "a second sync found work"
    aws("rb", "--force", f"s3://{bucket}")


def test_rclone_checks_what_it_and_the_command_line_wrote(cluster, bucket, folder, tmp_path):
    config = tmp_path / "rclone.conf"
    config.write_text(
        f"[isobar]\ntype = s3\nprovider = Other\nenv_auth = true\nendpoint = {cluster.env['AWS_ENDPOINT_URL']}\n"
    )
    run("rclone", "--config", config, "copy", folder, f"isobar:{bucket}/rclone", env=cluster.env)
    cluster.isobar("put", "-r", folder, f"{bucket}/grpc")
    for prefix in ["rclone", "grpc"]:
        for options in [[], ["--download"]]:
            run("rclone", "--config", config, "check", *options, folder, f"isobar:{bucket}/{prefix}", env=cluster.env)
        sums = run("rclone", "--config", config, "md5sum", f"isobar:{bucket}/{prefix}", env=cluster.env)
        assert sorted(sums.splitlines()) == sorted(
            run("rclone", "--config", config, "md5sum", folder, env={}).splitlines()
        )


def test_restic_backs_up_checks_and_restores(cluster, folder, tmp_path):
    env = cluster.env | {
        "RESTIC_REPOSITORY": f"s3:{cluster.env['AWS_ENDPOINT_URL']}/backups",
        "RESTIC_PASSWORD": "test",
        "RESTIC_CACHE_DIR": str(tmp_path / "cache"),
    }
    for command in [
        ["init"],
        ["backup", "."],
        ["check", "--read-data"],
        ["restore", "latest", "--target", tmp_path / "back"],
    ]:
        run("restic", *command, env=env, cwd=folder)
    assert contents(tmp_path / "back") == FILES
