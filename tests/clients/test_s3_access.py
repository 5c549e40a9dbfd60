"""Keys, signatures, addressing, and what is refused rather than ignored."""

import socket
from datetime import UTC, datetime

import pytest

from clusters import eventually, keys_in, read, refused
from wire import Signed, outcome, send


def test_a_key_opens_only_what_it_was_made_for(cluster, s3, bucket):
    s3.create_bucket(Bucket="theirs")
    s3.put_object(Bucket="theirs", Key="secret", Body=b"x")
    keys = [cluster.ask("key", "create", right, bucket)["key"] for right in ["--read", "--write"]]
    reader, writer = (cluster.s3(key=key) for key in keys)
    writer.create_bucket(Bucket=bucket)
    writer.put_object(Bucket=bucket, Key="k", Body=b"mine")
    assert read(reader, bucket, "k") == b"mine"
    assert [found["Name"] for found in reader.list_buckets()["Buckets"]] == [bucket]
    upload = writer.create_multipart_upload(Bucket=bucket, Key="k")["UploadId"]
    for denied in [
        lambda: reader.put_object(Bucket=bucket, Key="k"),
        lambda: reader.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": "k"}]}),
        lambda: reader.abort_multipart_upload(Bucket=bucket, Key="k", UploadId=upload),
        lambda: writer.get_object(Bucket="theirs", Key="secret"),
        lambda: writer.copy_object(Bucket=bucket, Key="k", CopySource="theirs/secret"),
        lambda: writer.upload_part_copy(
            Bucket=bucket, Key="k", UploadId=upload, PartNumber=1, CopySource="theirs/secret"
        ),
        lambda: writer.create_bucket(Bucket="another"),
        lambda: writer.delete_bucket(Bucket=bucket),
        lambda: s3.get_object(Bucket=bucket, Key="k", ExpectedBucketOwner="123456789012"),
    ]:
        with refused(403, "AccessDenied"):
            denied()
    with refused(403, "SignatureDoesNotMatch"):
        read(cluster.s3(key=keys[0] + "0"), bucket, "k")
    assert outcome(send(f"{cluster.nodes[0]['s3_url']}/{bucket}/k")) == (403, "AccessDenied")
    cluster.isobar("key", "revoke", keys[0])
    with refused(403, "InvalidAccessKeyId"):
        read(reader, bucket, "k")


@pytest.mark.parametrize("config", [{}, {"signature_version": "s3v4"}], ids=["default", "version 4"])
def test_a_presigned_url_does_one_thing_for_a_while(cluster, bucket, config):
    s3 = cluster.s3(**config)

    def url(operation, seconds=600):
        return s3.generate_presigned_url(operation, {"Bucket": bucket, "Key": "a b+c"}, ExpiresIn=seconds)

    assert send(url("put_object"), "PUT", body=b"hello")[0] == 200
    assert send(url("get_object"))[::2] == (200, b"hello")
    assert outcome(send(url("get_object"), "DELETE")) == (403, "SignatureDoesNotMatch")
    assert send(url("put_object"), "PUT", {"x-amz-copy-source": "theirs/secret"})[0] == 403
    brief = url("get_object", seconds=1)
    eventually("the URL to expire", lambda: outcome(send(brief)) == (403, "AccessDenied"))


def test_a_bucket_can_be_named_in_the_host(cluster, s3, bucket, monkeypatch):
    resolve, asked = socket.getaddrinfo, []
    monkeypatch.setattr(socket, "getaddrinfo", lambda host, *rest: asked.append(host) or resolve("127.0.0.1", *rest))
    url = cluster.nodes[0]["s3_url"].replace("127.0.0.1", "localhost")
    virtual = cluster.s3(url=url, s3={"addressing_style": "virtual"})
    virtual.put_object(Bucket=bucket, Key="a/b", Body=b"x")
    assert keys_in(virtual, bucket) == ["a/b"] and asked[0] == f"{bucket}.localhost"
    assert read(s3, bucket, "a/b") == read(cluster.s3(url=url), bucket, "a/b") == b"x"


@pytest.mark.parametrize(
    "option",
    [
        {"ServerSideEncryption": "AES256"},
        {"SSECustomerAlgorithm": "AES256", "SSECustomerKey": "k" * 32},
        {"ACL": "public-read"},
        {"GrantRead": "id=someone"},
        {"ObjectLockLegalHoldStatus": "ON"},
        {"Tagging": "a=b"},
        {"StorageClass": "GLACIER"},
        {"ObjectLockMode": "COMPLIANCE", "ObjectLockRetainUntilDate": datetime(2040, 1, 1, tzinfo=UTC)},
    ],
    ids=lambda option: next(iter(option)),
)
def test_no_write_ignores_an_option_that_is_not_supported(s3, bucket, option):
    s3.put_object(Bucket=bucket, Key="source", ACL="private", StorageClass="STANDARD")
    for call, more in [
        (s3.put_object, {}),
        (s3.create_multipart_upload, {}),
        (s3.copy_object, {"CopySource": f"{bucket}/source"}),
    ]:
        with refused(501, "NotImplemented"):
            call(Bucket=bucket, Key="k", **option, **more)
    assert keys_in(s3, bucket) == ["source"]


def test_what_is_not_supported_says_so(cluster, s3, bucket):
    s3.put_object(Bucket=bucket, Key="k", Body=b"kept")
    private = {name: s3.get_object_acl(Bucket=bucket, Key="k")[name] for name in ["Owner", "Grants"]}
    s3.put_object_acl(Bucket=bucket, Key="k", AccessControlPolicy=private)
    everyone = {"Grantee": {"Type": "CanonicalUser", "ID": "someone"}, "Permission": "READ"}
    for call in [
        lambda: s3.put_object_acl(Bucket=bucket, Key="k", AccessControlPolicy=private | {"Grants": [everyone]}),
        lambda: s3.put_bucket_acl(Bucket=bucket, ACL="public-read"),
        lambda: s3.create_bucket(Bucket="locked", ObjectLockEnabledForBucket=True),
        lambda: s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"}),
        lambda: s3.put_bucket_policy(Bucket=bucket, Policy="{}"),
        lambda: s3.get_bucket_lifecycle_configuration(Bucket=bucket),
        lambda: s3.put_object(Bucket=bucket, Key="k", WriteOffsetBytes=4),
    ]:
        with refused(501, "NotImplemented"):
            call()
    for query in ["someFutureFeature=", "x-amz-acl=public-read"]:
        assert Signed(cluster, "PUT", f"/{bucket}/k", query=query).send() == (501, "NotImplemented")
    form = {"content-type": "multipart/form-data; boundary=x"}
    assert outcome(send(f"{cluster.nodes[0]['s3_url']}/{bucket}", "POST", form)) == (501, "NotImplemented")
    assert read(s3, bucket, "k") == b"kept"
