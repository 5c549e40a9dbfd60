"""Requests that s3s alone would misread."""

import pytest

from clusters import keys_in, read, refused
from sums import checksum
from wire import Signed, digest, outcome, send

LITERAL = ["=?=", "=??=", "=?= =?=", "=?a?=", "=?UTF-8?B?!?=", "=?UTF-8?X?a?=", "=?UTF-8?Q?a?= and =?UTF-8?Q?b?=", "=?"]
ENCODED = {
    "=?UTF-8?Q?plain_text?=": "plain text",
    "=?utf-8?b?w6k=?=": "=?UTF-8?B?w6k=?=",
    "=?ISO-8859-1?Q?=E9?=": "=?UTF-8?B?w6k=?=",
    "=?UTF-8?Q?a=0D=0Ab?=": "=?UTF-8?B?YQ0KYg==?=",
}
ODD = {"x-amz-meta-odd": "=?="}


def metadata(s3, bucket, key):
    return s3.head_object(Bucket=bucket, Key=key)["Metadata"]


@pytest.mark.parametrize(("given", "returned"), [*zip(LITERAL, LITERAL, strict=True), *ENCODED.items()])
def test_metadata_is_decoded_only_if_it_is_encoded_words(s3, bucket, given, returned):
    options = {"Bucket": bucket, "Metadata": {"odd": given, "plain": "1"}}
    s3.put_object(Key="put", Body=b"x", **options)
    s3.copy_object(Key="replaced", CopySource=f"{bucket}/put", MetadataDirective="REPLACE", **options)
    s3.copy_object(Key="copied", CopySource=f"{bucket}/put", **options)
    upload = {"Bucket": bucket, "Key": "parts"}
    upload["UploadId"] = s3.create_multipart_upload(Key="parts", **options)["UploadId"]
    tag = s3.upload_part(PartNumber=1, Body=b"x", **upload)["ETag"]
    s3.complete_multipart_upload(MultipartUpload={"Parts": [{"PartNumber": 1, "ETag": tag}]}, **upload)
    for key in ["put", "replaced", "copied", "parts"]:
        assert (metadata(s3, bucket, key), read(s3, bucket, key)) == ({"odd": returned, "plain": "1"}, b"x")


@pytest.mark.parametrize("version", ["s3", "s3v4"])
def test_odd_metadata_passes_under_every_signature(cluster, s3, bucket, version):
    client, options = cluster.s3(signature_version=version), {"Bucket": bucket, "Metadata": {"odd": "=?="}}
    client.put_object(Key="header", Body=b"x", **options)
    url = client.generate_presigned_url("put_object", {"Key": "presigned", **options})
    assert outcome(send(url, "PUT", {"x-amz-meta-odd": "=?=?="}, b"x")) == (403, "SignatureDoesNotMatch")
    assert outcome(send(url, "PUT", ODD, b"x")) == (200, None)
    assert metadata(s3, bucket, "header") == metadata(s3, bucket, "presigned") == {"odd": "=?="}


def test_a_body_with_odd_metadata_is_checked_like_any_other(cluster, s3, bucket):
    def put_framed(data, summed):
        headers = ODD | {"x-amz-decoded-content-length": "4", "x-amz-trailer": "x-amz-checksum-crc32"}
        request = Signed(cluster, "PUT", f"/{bucket}/k", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER", headers)
        frames = request.frame(b"data").replace(b"data", data) + request.frame(b"")
        return request.send(frames + request.trailer(f"x-amz-checksum-crc32:{checksum('CRC32', summed)}"))

    assert put_framed(b"date", b"date") == (403, "SignatureDoesNotMatch")
    assert put_framed(b"data", b"date") == (400, "BadDigest")
    assert Signed(cluster, "PUT", f"/{bucket}/k", digest(b"a"), ODD).send(b"b") == (400, "XAmzContentSHA256Mismatch")
    assert keys_in(s3, bucket) == []
    assert put_framed(b"data", b"data") == (200, None)
    assert (metadata(s3, bucket, "k"), read(s3, bucket, "k")) == ({"odd": "=?="}, b"data")


def test_odd_metadata_gets_round_no_check_of_rights(cluster, s3, bucket):
    options = {"Bucket": bucket, "Key": "k", "Metadata": {"odd": "=?="}}
    reader, writer = (cluster.ask("key", "create", right, bucket)["key"] for right in ["--read", "--write"])
    s3.create_bucket(Bucket=f"{bucket}-other")
    s3.put_object(Bucket=f"{bucket}-other", Key="k")
    with refused(403, "AccessDenied"):
        cluster.s3(key=reader).put_object(**options)
    with refused(403, "AccessDenied"):
        cluster.s3(key=writer).copy_object(CopySource=f"{bucket}-other/k", **options)
    with refused(403, "SignatureDoesNotMatch"):
        cluster.s3(key=f"{writer}0").put_object(**options)
    with refused(501, "NotImplemented"):
        s3.put_object(ServerSideEncryption="AES256", **options)
    request = Signed(cluster, "PUT", f"/{bucket}/k")
    assert outcome(send(request.url, "PUT", ODD)) == (403, "AccessDenied")
    assert outcome(send(request.url, "PUT", request.headers | ODD)) == (403, "AccessDenied")
    assert keys_in(s3, bucket) == []


def test_the_values_of_repeated_metadata_are_joined(cluster, s3, bucket):
    request = Signed(cluster, "PUT", f"/{bucket}/k", headers={"x-amz-meta-list": "a,b"})
    repeated = request.headers | {"x-amz-meta-list": "a", "X-Amz-Meta-List": "b"}
    assert outcome(send(request.url, "PUT", repeated)) == (200, None)
    assert metadata(s3, bucket, "k") == {"list": "a,b"}


@pytest.mark.parametrize(("source", "key"), [("a+b", "a b"), ("a%20b", "a b"), ("a%2Bb", "a+b"), ("a%252Bb", "a%2Bb")])
def test_a_plus_in_the_source_of_a_copy_is_a_space(cluster, s3, bucket, source, key):
    for name in ["a b", "a+b", "a%2Bb"]:
        s3.put_object(Bucket=bucket, Key=name, Body=name.encode())
    headers = {"x-amz-copy-source": f"{bucket}/{source}"}
    assert Signed(cluster, "PUT", f"/{bucket}/whole", headers=headers).send() == (200, None)

    upload = {"Bucket": bucket, "Key": "parts"}
    upload["UploadId"] = s3.create_multipart_upload(**upload)["UploadId"]
    query = f"partNumber=1&uploadId={upload['UploadId']}"
    assert Signed(cluster, "PUT", f"/{bucket}/parts", headers=headers, query=query).send() == (200, None)
    tag = s3.list_parts(**upload)["Parts"][0]["ETag"]
    s3.complete_multipart_upload(MultipartUpload={"Parts": [{"PartNumber": 1, "ETag": tag}]}, **upload)
    assert read(s3, bucket, "whole") == read(s3, bucket, "parts") == key.encode()


def test_a_form_is_refused_behind_another_content_type(cluster, bucket):
    headers = {"content-type": b"\xff", "Content-Type": "multipart/form-data; boundary=b"}
    assert outcome(send(f"{cluster.nodes[0]['s3_url']}/{bucket}", "POST", headers, b"--b")) == (501, "NotImplemented")


def test_a_malformed_date_or_a_damaged_xml_body_is_the_clients_fault(cluster, bucket):
    request = Signed(cluster, "GET", f"/{bucket}")
    undated = request.headers | {"x-amz-date": "2024-101T000000Z"}
    assert outcome(send(request.url, "GET", undated)) == (400, "InvalidRequest")
    altered = Signed(cluster, "POST", f"/{bucket}", digest(b"other"), query="delete=")
    assert altered.send(b"<Delete/>") == (400, "XAmzContentSHA256Mismatch")
    assert Signed(cluster, "PUT", f"/{bucket}-new").send_and_hang_up(b"<Create", 99).startswith(b"HTTP/1.1 400")
