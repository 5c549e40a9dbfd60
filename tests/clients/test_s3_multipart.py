"""Uploads in parts."""

import os
import signal
from pathlib import Path

import pytest

from clusters import MIB, Local, eventually, keys_in, noise, read, refused
from sums import checksum, composite, etag_of_parts

PARTS = [noise(5 * MIB, 1), noise(5 * MIB + 3, 2), b"the end"]
WHOLE = b"".join(PARTS)


class Upload:
    def __init__(self, s3, bucket, **options):
        self.s3, self.listed = s3, {}
        self.name = {
            "Bucket": bucket,
            "Key": "k",
            "UploadId": s3.create_multipart_upload(Bucket=bucket, Key="k", **options)["UploadId"],
        }

    def add(self, number, data, through=None, **options):
        answer = (through or self.s3).upload_part(**self.name, PartNumber=number, Body=data, **options)
        self.listed[number] = {"PartNumber": number} | {
            name: answer[name] for name in answer if name.startswith(("ETag", "Checksum"))
        }

    def complete(self, parts=None, **options):
        parts = [self.listed[number] for number in sorted(self.listed)] if parts is None else parts
        return self.s3.complete_multipart_upload(**self.name, MultipartUpload={"Parts": parts}, **options)


def chunk_files(cluster):
    return {path.name for node in cluster.nodes for path in Path(node["data_dir"]).glob("chunks/*/*")}


def test_parts_arrive_anywhere_outlive_a_node_and_are_completed_in_place(tmp_path):
    with Local(tmp_path, "--sites", "a:1,b:1,c:1,d:1") as cluster:
        s3 = cluster.s3(3)
        s3.create_bucket(Bucket="parts")
        upload = Upload(s3, "parts", ContentType="a/b", Metadata={"m": "1"})
        for node, data in enumerate(PARTS):
            upload.add(10 * node + 1, data, through=cluster.s3(node))
        os.kill(cluster.nodes[0]["pid"], signal.SIGKILL)
        survivor = ["--node", cluster.nodes[3]["address"]]
        eventually(
            "the parts to be repaired",
            lambda: cluster.ask("status", *survivor),
            lambda status: status["moved_bytes"] >= 10 * MIB and not status["chunks_below_minimum"],
        )

        before = chunk_files(cluster)
        for _ in range(2):
            assert upload.complete()["ETag"] == etag_of_parts(PARTS)
        assert chunk_files(cluster) == before, "completing wrote chunks"
        assert cluster.ask("where", "parts/k", *survivor)["copies"] == 2
        answer = s3.get_object(Bucket="parts", Key="k")
        assert (answer["Body"].read(), answer["ContentType"], answer["Metadata"]) == (WHOLE, "a/b", {"m": "1"})
        second = s3.get_object(Bucket="parts", Key="k", PartNumber=2)
        assert (second["Body"].read(), second["PartsCount"]) == (PARTS[1], 3)


def test_replaced_unlisted_aborted_and_abandoned_parts_are_all_reclaimed(tmp_path):
    with Local(tmp_path, "--sites", "a:1") as cluster:
        s3 = cluster.s3()
        for name in ["parts", "gone"]:
            s3.create_bucket(Bucket=name)
        Upload(s3, "gone").add(1, PARTS[0])
        s3.delete_bucket(Bucket="gone")
        aborted = Upload(s3, "parts")
        aborted.add(1, PARTS[0])
        s3.abort_multipart_upload(**aborted.name)
        completed = Upload(s3, "parts")
        for number, data in [(1, PARTS[0]), (2, PARTS[1]), (1, b"tiny")]:
            completed.add(number, data)
        completed.complete([completed.listed[1]])
        eventually("the chunks to go", lambda: chunk_files(cluster), lambda names: not names)
        abandoned = Upload(s3, "parts")
        abandoned.add(1, PARTS[0])
        assert len(s3.list_multipart_uploads(Bucket="parts")["Uploads"]) == 1

    # Only now do uploads expire, so the steps above may take any time.
    with Local(tmp_path, ISOBAR_COORDINATOR_UPLOAD_EXPIRY="1s") as cluster:
        s3 = cluster.s3()
        eventually("the abandoned part to go", lambda: chunk_files(cluster), lambda names: not names)
        assert "Uploads" not in s3.list_multipart_uploads(Bucket="parts") and read(s3, "parts", "k") == b"tiny"
        for upload in [aborted, abandoned]:
            with refused(404, "NoSuchUpload"):
                upload.add(2, b"late", through=s3)


def test_a_wrong_list_of_parts_completes_nothing_and_spoils_nothing(cluster, bucket):
    s3 = cluster.s3(retries={"max_attempts": 0})
    upload = Upload(s3, bucket)
    for number, data in enumerate([*PARTS, b"more"], 1):
        upload.add(number, data)
    one, two, three, four = upload.listed.values()
    for parts, code in [
        ([two, one], "InvalidPartOrder"),
        ([one, one], "InvalidPartOrder"),
        ([one | {"ETag": two["ETag"]}], "InvalidPart"),
        ([one | {"PartNumber": 9}], "InvalidPart"),
        ([three, four], "EntityTooSmall"),
        ([], "MalformedXML"),
    ]:
        with refused(400, code):
            upload.complete(parts)
    with refused(400, "InvalidArgument"):
        upload.add(10_001, b"x")
    assert keys_in(s3, bucket) == []
    s3.put_object(Bucket=bucket, Key="k", Body=b"first")
    with refused(412, "PreconditionFailed"):
        upload.complete([one, two, three], IfNoneMatch="*")

    pages = s3.get_paginator("list_parts").paginate(**upload.name, PaginationConfig={"PageSize": 3})
    assert [[part["Size"] for part in page["Parts"]] for page in pages] == [[len(part) for part in PARTS], [4]]
    upload.complete([one, two, three])
    assert read(s3, bucket, "k") == WHOLE


@pytest.mark.parametrize(
    ("algorithm", "kind"),
    [
        ("CRC32", "COMPOSITE"),
        ("CRC32C", "COMPOSITE"),
        ("SHA1", "COMPOSITE"),
        ("SHA256", "COMPOSITE"),
        ("CRC32", "FULL_OBJECT"),
        ("CRC32C", "FULL_OBJECT"),
        ("CRC64NVME", "FULL_OBJECT"),
    ],
)
def test_checksums_of_parts_make_that_of_the_object(cluster, bucket, algorithm, kind):
    s3, field, parts = cluster.s3(retries={"max_attempts": 0}), f"Checksum{algorithm}", PARTS[1:]
    upload = Upload(s3, bucket, ChecksumAlgorithm=algorithm, ChecksumType=kind)
    for number, data in enumerate(parts, 1):
        upload.add(number, data, ChecksumAlgorithm=algorithm)
    right = composite(algorithm, parts) if kind == "COMPOSITE" else checksum(algorithm, b"".join(parts))
    with refused(400, "BadDigest"):
        upload.complete(**{field: checksum(algorithm, b"other")})
    assert upload.complete(**{field: right})[field] == right
    head = s3.head_object(Bucket=bucket, Key="k", ChecksumMode="ENABLED")
    assert (head[field], head["ChecksumType"]) == (right, kind)
    listed = s3.get_object_attributes(Bucket=bucket, Key="k", ObjectAttributes=["ObjectParts", "ObjectSize"])[
        "ObjectParts"
    ]["Parts"]
    assert [part[field] for part in listed] == [checksum(algorithm, part) for part in parts]


def test_checksums_that_cannot_be_made_are_refused_at_the_start(s3, bucket):
    for algorithm, kind in [("SHA256", "FULL_OBJECT"), ("CRC64NVME", "COMPOSITE")]:
        with refused(400, "InvalidRequest"):
            Upload(s3, bucket, ChecksumAlgorithm=algorithm, ChecksumType=kind)
    with refused(400, "InvalidRequest"):
        Upload(s3, bucket, ChecksumAlgorithm="SHA1").add(1, b"x", ChecksumAlgorithm="CRC32")


def test_parts_are_copied_from_ranges_of_other_objects(s3, bucket):
    s3.put_object(Bucket=bucket, Key="source", Body=WHOLE)
    upload = Upload(s3, bucket)

    def copy(number, span):
        answer = s3.upload_part_copy(
            **upload.name, PartNumber=number, CopySource=f"{bucket}/source", CopySourceRange=span
        )
        return {"PartNumber": number, "ETag": answer["CopyPartResult"]["ETag"]}

    for span, status, code in [(f"bytes=0-{len(WHOLE)}", 416, "InvalidRange"), ("bytes=5-", 400, "InvalidArgument")]:
        with refused(status, code):
            copy(1, span)
    upload.complete([copy(1, f"bytes=7-{6 * MIB}"), copy(2, "bytes=0-2")])
    assert read(s3, bucket, "k") == WHOLE[7 : 6 * MIB + 1] + WHOLE[:3]
