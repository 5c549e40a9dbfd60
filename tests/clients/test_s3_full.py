"""A cluster that has no room left."""

from concurrent.futures import ThreadPoolExecutor

from clusters import MIB, Local, noise, read, refused


def test_a_full_cluster_answers_507_with_the_cause_and_takes_writes_again_after_a_delete(tmp_path):
    # A write waits two leases for the room of a deleted file, so this is the longest lease that is allowed.
    timing = {"ISOBAR_COORDINATOR_TIMING__LEASE": "10s", "ISOBAR_COORDINATOR_TIMING__DEAD_AFTER": "1h"}
    with Local(tmp_path, "--sites", "east:1,west:1", "--capacity", "4MiB", **timing) as cluster:
        s3 = cluster.s3()
        s3.create_bucket(Bucket="full")
        s3.put_object(Bucket="full", Key="first", Body=noise(3 * MIB + MIB // 2))
        upload = {"UploadId": s3.create_multipart_upload(Bucket="full", Key="k")["UploadId"], "PartNumber": 1}

        def overfill(call, **arguments):
            with refused(507, "InsufficientStorage"):
                try:
                    call(Bucket="full", Key="k", **arguments)
                except s3.exceptions.ClientError as error:
                    assert "no room" in str(error) and "delete files or add a node" in str(error)
                    raise

        with ThreadPoolExecutor() as pool:
            attempts = [
                pool.submit(overfill, s3.put_object, Body=noise(MIB // 2)),
                pool.submit(overfill, s3.put_object, Body=noise(64 * MIB)),
                pool.submit(overfill, s3.upload_part, Body=noise(5 * MIB), **upload),
            ]
        for attempt in attempts:
            attempt.result()

        s3.delete_object(Bucket="full", Key="first")
        s3.put_object(Bucket="full", Key="k", Body=noise(MIB // 4))
        assert read(s3, "full", "k") == noise(MIB // 4)
