"""Objects and buckets through boto3, at its default settings."""

import io
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from botocore.exceptions import ClientError

from clusters import MIB, Local, eventually, keys_in, noise, read, refused
from sums import ALGORITHMS, checksum, content_md5, etag, etag_of_parts

AWKWARD = [
    "a b",
    "a+b",
    "100%",
    "a%2Fb",
    "a//b",
    "/lead",
    "folder/",
    "../up",
    "día/日本語/Привет",
    "a&b=c?d#e",
    "<x>\"'",
    "a\nb",
    "k" * 1024,
]


@pytest.mark.parametrize("kind", ["cluster", "secure"])
def test_single_and_multipart_round_trips_are_exact_over_http_and_https(request, kind):
    s3 = request.getfixturevalue(kind).s3()
    s3.create_bucket(Bucket="exact")
    for size in [0, 1, 70_000, MIB, 3 * MIB + 1, 17 * MIB]:
        data, fetched = noise(size), io.BytesIO()
        s3.upload_fileobj(io.BytesIO(data), "exact", "file")
        s3.download_fileobj("exact", "file", fetched)
        assert fetched.getvalue() == data == read(s3, "exact", "file")
        head = s3.head_object(Bucket="exact", Key="file")
        parts = [data[start : start + 8 * MIB] for start in range(0, size, 8 * MIB)]
        assert head["ETag"] == (etag_of_parts(parts) if len(parts) > 1 else etag(data))
        assert head["ContentLength"] == size and "ContentEncoding" not in head


def test_awkward_keys_are_stored_listed_copied_and_deleted_as_they_are(s3, bucket):
    for key in AWKWARD:
        s3.put_object(Bucket=bucket, Key=key, Body=key.encode())
    assert keys_in(s3, bucket) == sorted(AWKWARD, key=str.encode)
    for key in AWKWARD:
        s3.copy_object(Bucket=bucket, Key="copy", CopySource={"Bucket": bucket, "Key": key})
        assert read(s3, bucket, key) == key.encode() == read(s3, bucket, "copy")
    deleted = s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": key} for key in [*AWKWARD, "absent"]]})
    assert len(deleted["Deleted"]) == len(AWKWARD) + 1 and keys_in(s3, bucket) == ["copy"]
    with refused(400, "KeyTooLongError"):
        s3.put_object(Bucket=bucket, Key="k" * 1025)


def test_s3_and_the_command_line_see_the_same_files(cluster, s3, bucket):
    data = noise(9 * MIB)
    s3.upload_fileobj(io.BytesIO(data), bucket, "from-s3")
    assert cluster.isobar("get", f"{bucket}/from-s3", "-") == data
    assert (
        cluster.isobar("get", f"{bucket}/from-s3", "-", "--offset", "8388000", "--length", "1000")
        == data[8388000:8389000]
    )
    cluster.isobar("put", "-", f"{bucket}/from-grpc", input=data)
    answer = cluster.s3(2).get_object(Bucket=bucket, Key="from-grpc")
    assert answer["Body"].read() == data and answer["ETag"] == etag(data)


def test_reading_through_a_far_site_draws_a_copy_there(tmp_path):
    with Local(tmp_path, "--sites", "east:1,west:1", "--delay", "25ms") as cluster:
        cluster.isobar("bucket", "create", "far", "--min-copies", "1")
        cluster.s3(0).put_object(Bucket="far", Key="file", Body=noise(2 * MIB))
        assert cluster.ask("where", "far/file")["bytes"] == {"east-1": 2 * MIB}
        west = cluster.s3(1)

        def read_and_look():
            for _ in range(5):
                read(west, "far", "file", Range="bytes=0-4095")
            return cluster.ask("where", "far/file")["bytes"]

        eventually("a copy in the west", read_and_look, lambda held: held.get("west-1") == 2 * MIB)


def test_ranges(s3, bucket):
    data = noise(2 * MIB)
    s3.put_object(Bucket=bucket, Key="file", Body=data)
    s3.put_object(Bucket=bucket, Key="empty")
    size = len(data)
    for text, start, end in [
        ("0-0", 0, 1),
        ("65535-131073", 65535, 131074),
        ("-7", size - 7, size),
        (f"{size - 3}-", size - 3, size),
        ("5-99999999", 5, size),
    ]:
        answer = s3.get_object(Bucket=bucket, Key="file", Range=f"bytes={text}")
        assert answer["Body"].read() == data[start:end]
        for given in [answer, s3.head_object(Bucket=bucket, Key="file", Range=f"bytes={text}")]:
            assert (given["ResponseMetadata"]["HTTPStatusCode"], given["ContentRange"]) == (
                206,
                f"bytes {start}-{end - 1}/{size}",
            )
    for key, text in [("file", f"{size}-"), ("file", "-0"), ("empty", "0-"), ("empty", "-1")]:
        with refused(416, "InvalidRange"):
            read(s3, bucket, key, Range=f"bytes={text}")


def test_conditional_reads(s3, bucket):
    tag = s3.put_object(Bucket=bucket, Key="k", Body=b"x")["ETag"]
    now = s3.head_object(Bucket=bucket, Key="k")["LastModified"]
    past = now - timedelta(seconds=1)
    for met in [
        {"IfMatch": tag},
        {"IfMatch": "*"},
        {"IfNoneMatch": '"other"'},
        {"IfModifiedSince": past},
        {"IfUnmodifiedSince": now},
        {"IfMatch": tag, "IfUnmodifiedSince": past},
    ]:
        assert read(s3, bucket, "k", **met) == b"x"
    for unmet in [{"IfMatch": '"other"'}, {"IfUnmodifiedSince": past}]:
        with refused(412, "PreconditionFailed"):
            read(s3, bucket, "k", **unmet)
    for unchanged in [{"IfNoneMatch": tag}, {"IfModifiedSince": now}, {"IfNoneMatch": tag, "IfModifiedSince": past}]:
        with refused(304, "304"):
            read(s3, bucket, "k", **unchanged)


def test_of_racing_conditional_writes_at_different_nodes_exactly_one_wins(cluster, s3, bucket):
    clients = [cluster.s3(node) for node in range(3)]

    def winners(label, **condition):
        def attempt(number):
            body = f"{label} {number}".encode()
            try:
                clients[number % 3].put_object(Bucket=bucket, Key="lock", Body=body, **condition)
            except ClientError as error:
                assert error.response["Error"]["Code"] == "PreconditionFailed"
                return None
            return body

        with ThreadPoolExecutor(12) as pool:
            return [body for body in pool.map(attempt, range(12)) if body]

    with refused(404, "NoSuchKey"):
        s3.put_object(Bucket=bucket, Key="lock", IfMatch='"any"')
    [holder] = winners("first", IfNoneMatch="*")
    for turn in range(3):
        assert [read(client, bucket, "lock") for client in clients] == [holder] * 3
        [holder] = winners(turn, IfMatch=etag(holder))
    with refused(412, "PreconditionFailed"):
        s3.delete_object(Bucket=bucket, Key="lock", IfMatch='"other"')
    s3.delete_object(Bucket=bucket, Key="lock", IfMatch=etag(holder))
    assert keys_in(s3, bucket) == []


def test_headers_and_metadata_are_kept_copied_replaced_and_overridden(s3, bucket):
    given = {
        "CacheControl": "max-age=5",
        "ContentDisposition": "attachment",
        "ContentEncoding": "gzip",
        "ContentLanguage": "ca",
        "ContentType": "text/x-thing",
        "Metadata": {"colour": "dark blue", "empty": ""},
        "Expires": datetime(2040, 1, 2, tzinfo=UTC),
    }
    s3.put_object(Bucket=bucket, Key="k", Body=b"x", **given)
    s3.copy_object(Bucket=bucket, Key="copy", CopySource=f"{bucket}/k", ContentType="ignored")
    for answer in [s3.head_object(Bucket=bucket, Key="k"), s3.get_object(Bucket=bucket, Key="copy")]:
        assert {name: answer[name] for name in given} == given
    assert s3.get_object(Bucket=bucket, Key="k", ResponseContentType="a/b; c=d")["ContentType"] == "a/b; c=d"

    with refused(400, "InvalidRequest"):
        s3.copy_object(Bucket=bucket, Key="k", CopySource=f"{bucket}/k")
    with refused(412, "PreconditionFailed"):
        s3.copy_object(Bucket=bucket, Key="other", CopySource=f"{bucket}/k", CopySourceIfNoneMatch=etag(b"x"))
    s3.copy_object(Bucket=bucket, Key="k", CopySource=f"{bucket}/k", MetadataDirective="REPLACE", Metadata={"new": "1"})
    head = s3.head_object(Bucket=bucket, Key="k")
    assert (head["Metadata"], head["ContentType"], head["ETag"]) == ({"new": "1"}, "binary/octet-stream", etag(b"x"))
    with refused(400, "MetadataTooLarge"):
        s3.put_object(Bucket=bucket, Key="k", Metadata={"long": "x" * 2045})


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_checksums_are_verified_and_returned(cluster, bucket, algorithm):
    s3, data, field = cluster.s3(retries={"max_attempts": 0}), noise(MIB + 5), f"Checksum{algorithm}"
    assert s3.put_object(Bucket=bucket, Key="k", Body=data, ChecksumAlgorithm=algorithm)[field] == checksum(
        algorithm, data
    )
    with refused(400, "BadDigest"):
        s3.put_object(Bucket=bucket, Key="k", Body=b"new", **{field: checksum(algorithm, b"other")})
    with refused(400, "InvalidRequest"):
        s3.put_object(Bucket=bucket, Key="k", Body=b"new", **{field: "bad"})
    head = s3.head_object(Bucket=bucket, Key="k", ChecksumMode="ENABLED")
    assert (head[field], head["ChecksumType"]) == (checksum(algorithm, data), "FULL_OBJECT")
    assert field not in s3.head_object(Bucket=bucket, Key="k") and read(s3, bucket, "k") == data


def test_content_md5_is_verified(cluster, bucket):
    s3 = cluster.s3(retries={"max_attempts": 0})
    for md5, code in [(content_md5(b"other"), "BadDigest"), ("YWJj", "InvalidDigest")]:
        with refused(400, code):
            s3.put_object(Bucket=bucket, Key="bad", Body=b"x", ContentMD5=md5)
    s3.put_object(Bucket=bucket, Key="good", Body=b"x", ContentMD5=content_md5(b"x"))
    assert keys_in(s3, bucket) == ["good"]


def test_the_life_of_a_bucket(cluster, s3):
    abroad = {"CreateBucketConfiguration": {"LocationConstraint": "eu-west-1"}}
    s3.create_bucket(Bucket="life-1")
    s3.create_bucket(Bucket="life-1")
    s3.create_bucket(Bucket="life-2", **abroad)
    with refused(409, "BucketAlreadyOwnedByYou"):
        s3.create_bucket(Bucket="life-2", **abroad)
    assert [s3.get_bucket_location(Bucket=name)["LocationConstraint"] for name in ["life-1", "life-2"]] == [
        None,
        "eu-west-1",
    ]
    assert "Status" not in s3.get_bucket_versioning(Bucket="life-1")
    pages = s3.get_paginator("list_buckets").paginate(Prefix="life-", PaginationConfig={"PageSize": 1})
    assert [[found["Name"] for found in page["Buckets"]] for page in pages] == [["life-1"], ["life-2"]]
    for name in ["ab", "Upper", "a..b", "a-.b", "192.168.5.4"]:
        with refused(400, "InvalidBucketName"):
            s3.create_bucket(Bucket=name)

    s3.put_object(Bucket="life-1", Key="k")
    with refused(409, "BucketNotEmpty"):
        s3.delete_bucket(Bucket="life-1")
    for _ in range(2):
        s3.delete_object(Bucket="life-1", Key="k")
    with refused(404, "NoSuchKey"):
        read(s3, "life-1", "k")
    s3.delete_bucket(Bucket="life-1")
    with refused(404, "404"):
        s3.head_bucket(Bucket="life-1")
    for call in [s3.put_object, s3.get_object, s3.delete_object, s3.create_multipart_upload]:
        with refused(404, "NoSuchBucket"):
            call(Bucket="life-1", Key="k")
