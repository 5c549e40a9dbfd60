//! The operations that are served. s3s answers `NotImplemented` to all others.

mod buckets;
mod common;
mod complete;
mod copy;
mod delete;
mod listing;
mod ownership;
mod read;
mod uploads;
mod write;

use isobar_node::Gateway;
use s3s::{S3, S3Request, dto::*};

use self::common::Reply;
use crate::original::as_sent;

/// The S3 operations, as s3s calls them.
pub(crate) struct Operations(pub(crate) Gateway);

/// Hands each operation to the function of its name.
macro_rules! operations {
    ($($module:ident::$name:ident($input:ty) -> $output:ty;)*) => {
        #[async_trait::async_trait]
        impl S3 for Operations {
            $(async fn $name(&self, request: S3Request<$input>) -> Reply<$output> {
                $module::$name(&self.0, as_sent(request)).await
            })*
        }
    };
}

operations! {
    buckets::create_bucket(CreateBucketInput) -> CreateBucketOutput;
    buckets::head_bucket(HeadBucketInput) -> HeadBucketOutput;
    buckets::delete_bucket(DeleteBucketInput) -> DeleteBucketOutput;
    buckets::list_buckets(ListBucketsInput) -> ListBucketsOutput;
    buckets::get_bucket_location(GetBucketLocationInput) -> GetBucketLocationOutput;
    buckets::get_bucket_versioning(GetBucketVersioningInput) -> GetBucketVersioningOutput;
    ownership::get_bucket_acl(GetBucketAclInput) -> GetBucketAclOutput;
    ownership::put_bucket_acl(PutBucketAclInput) -> PutBucketAclOutput;
    ownership::get_object_acl(GetObjectAclInput) -> GetObjectAclOutput;
    ownership::put_object_acl(PutObjectAclInput) -> PutObjectAclOutput;
    ownership::get_object_tagging(GetObjectTaggingInput) -> GetObjectTaggingOutput;
    listing::list_objects(ListObjectsInput) -> ListObjectsOutput;
    listing::list_objects_v2(ListObjectsV2Input) -> ListObjectsV2Output;
    listing::list_object_versions(ListObjectVersionsInput) -> ListObjectVersionsOutput;
    listing::list_multipart_uploads(ListMultipartUploadsInput) -> ListMultipartUploadsOutput;
    read::get_object(GetObjectInput) -> GetObjectOutput;
    read::head_object(HeadObjectInput) -> HeadObjectOutput;
    read::get_object_attributes(GetObjectAttributesInput) -> GetObjectAttributesOutput;
    write::put_object(PutObjectInput) -> PutObjectOutput;
    copy::copy_object(CopyObjectInput) -> CopyObjectOutput;
    copy::upload_part_copy(UploadPartCopyInput) -> UploadPartCopyOutput;
    delete::delete_object(DeleteObjectInput) -> DeleteObjectOutput;
    delete::delete_objects(DeleteObjectsInput) -> DeleteObjectsOutput;
    uploads::create_multipart_upload(CreateMultipartUploadInput) -> CreateMultipartUploadOutput;
    uploads::upload_part(UploadPartInput) -> UploadPartOutput;
    uploads::list_parts(ListPartsInput) -> ListPartsOutput;
    uploads::abort_multipart_upload(AbortMultipartUploadInput) -> AbortMultipartUploadOutput;
    complete::complete_multipart_upload(CompleteMultipartUploadInput) -> CompleteMultipartUploadOutput;
}
