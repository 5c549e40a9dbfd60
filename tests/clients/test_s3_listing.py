"""Listings of objects, versions and uploads."""

import pytest

from clusters import keys_in, refused

KEYS = ["a", "a/", "a/1", "a/2/x", "a+ b/1", "a0", "b/1", "b/2", "c--d--e", "é/1"]


def expected(prefix, delimiter, after=""):
    """What S3 documents, done the slow way."""
    entries = set()
    for key in KEYS:
        if key.startswith(prefix):
            head, found, _ = key[len(prefix) :].partition(delimiter or "\0")
            entries.add((prefix + head + found, bool(found)))
    return sorted(entry for entry in entries if entry[0] > after)


@pytest.mark.parametrize(
    ("operation", "items", "marker"),
    [
        ("list_objects", "Contents", "Marker"),
        ("list_objects_v2", "Contents", "StartAfter"),
        ("list_object_versions", "Versions", "KeyMarker"),
        ("list_multipart_uploads", "Uploads", "KeyMarker"),
    ],
)
def test_every_listing_pages_through_keys_and_folders(s3, bucket, operation, items, marker):
    for key in KEYS:
        (s3.create_multipart_upload if items == "Uploads" else s3.put_object)(Bucket=bucket, Key=key)
    for prefix, delimiter, after in [
        ("", "", ""),
        ("", "/", ""),
        ("a/", "/", ""),
        ("a", "/", ""),
        ("", "--", "b/1"),
        ("", "/", "a/1"),
        ("z", "/", ""),
    ]:
        for size in [1, 3, 1000]:
            query = {"Bucket": bucket, "Prefix": prefix, "Delimiter": delimiter, marker: after}
            found = []
            for page in s3.get_paginator(operation).paginate(**query, PaginationConfig={"PageSize": size}):
                entries = [(item["Key"], False) for item in page.get(items, [])]
                entries += [(folder["Prefix"], True) for folder in page.get("CommonPrefixes", [])]
                assert len(entries) <= size
                found += sorted(entries)
            assert found == expected(prefix, delimiter, after), (query, size)


def test_the_edges_of_a_listing(s3, bucket):
    s3.put_object(Bucket=bucket, Key="a b+c/d")
    assert s3.list_objects_v2(Bucket=bucket, EncodingType="url")["Contents"][0]["Key"] == "a%20b%2Bc/d"
    nothing = s3.list_objects_v2(Bucket=bucket, MaxKeys=0)
    assert (nothing["KeyCount"], nothing["IsTruncated"]) == (0, False)
    for bad in [{"MaxKeys": -1}, {"ContinuationToken": "*"}, {"EncodingType": "rot13"}]:
        with refused(400, "InvalidArgument"):
            s3.list_objects_v2(Bucket=bucket, **bad)
    with refused(404, "NoSuchBucket"):
        s3.list_objects(Bucket="absent")


def test_five_thousand_keys_are_listed_in_order_and_cleaned_up_by_version(cluster, s3, bucket, tmp_path):
    names = [f"{number:04}" for number in range(5000)]
    for name in names:
        (tmp_path / name).touch()
    cluster.isobar("put", "-r", tmp_path, f"{bucket}/many")
    assert keys_in(s3, bucket) == [f"many/{name}" for name in names]
    assert s3.list_objects_v2(Bucket=bucket, MaxKeys=5000)["KeyCount"] == 1000
    for page in s3.get_paginator("list_object_versions").paginate(Bucket=bucket):
        versions = [{"Key": version["Key"], "VersionId": version["VersionId"]} for version in page["Versions"]]
        assert "Errors" not in s3.delete_objects(
            Bucket=bucket, Delete={"Objects": versions, "Quiet": True}, BypassGovernanceRetention=True
        )
    s3.delete_bucket(Bucket=bucket)
