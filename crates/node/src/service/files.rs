//! Clients' reads and writes.

use bytes::Bytes;
use futures::{
    Stream, StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use isobar_proto::{
    name, required,
    v1::{self, get_response, put_request},
};
use isobar_types::{Condition, FilePath, Headers, Right};
use tokio::sync::OwnedSemaphorePermit;
use tonic::{Request, Response, Status, Streaming, metadata::MetadataMap};

use crate::{
    gateway::Gateway, limits::with_permit, reader::Extent, rpc::Reply, rpc::to_status,
    write::StageError,
};

/// The `Files` service, on the same data path as S3.
pub(crate) struct FilesService(pub(crate) Gateway);

impl FilesService {
    async fn require(&self, shown: &MetadataMap, right: Right, bucket: &str) -> Result<(), Status> {
        let caller = self.0.auth.current_caller(shown.as_ref(), right, bucket).await?;
        Ok(caller.require(right, Some(&name(bucket)?))?)
    }

    fn admit(&self) -> Result<OwnedSemaphorePermit, Status> {
        self.0.admit().map_err(to_status)
    }
}

#[tonic::async_trait]
impl v1::files_server::Files for FilesService {
    type GetStream = BoxStream<'static, Result<v1::GetResponse, Status>>;
    type ListStream = BoxStream<'static, Result<v1::ListResponse, Status>>;

    async fn put(&self, request: Request<Streaming<v1::PutRequest>>) -> Reply<v1::FileInfo> {
        self.0.auth.caller(request.metadata().as_ref())?;
        let _admitted = self.admit()?;
        let (shown, _, mut messages) = request.into_parts();
        let Some(put_request::Part::Start(start)) =
            messages.message().await?.and_then(|message| message.part)
        else {
            return Err(Status::invalid_argument("a put must begin with `start`"));
        };
        let path: FilePath = required(start.name, "name")?;
        self.require(&shown, Right::Write, path.bucket().as_str()).await?;
        let staged = self.0.stage(path, None, start.expected_size, Box::pin(body(messages))).await;
        let staged = staged.map_err(|error| match error {
            StageError::Body(status) => status,
            StageError::Write(error) => to_status(error),
        })?;
        let file =
            staged.commit(None, Headers::new(), &Condition::Anything).await.map_err(to_status)?;
        Ok(Response::new((&file).into()))
    }

    async fn get(&self, request: Request<v1::GetRequest>) -> Reply<Self::GetStream> {
        let bucket = request.get_ref().name.as_ref().map_or("", |name| &name.bucket);
        self.require(request.metadata(), Right::Read, bucket).await?;
        let admitted = self.admit()?;
        let v1::GetRequest { name, offset, length } = request.into_inner();
        let (file, pieces) = self
            .0
            .reader
            .get(&required(name, "name")?, Extent { offset, length })
            .await
            .map_err(to_status)?;
        let data = pieces.map_err(to_status).map_ok(|piece| {
            stream::iter(
                slices(piece).map(|slice| Ok(get_response::Part::Data(v1::Data::with_crc(slice)))),
            )
        });
        let parts =
            stream::iter([Ok(get_response::Part::File((&file).into()))]).chain(data.try_flatten());
        Ok(Response::new(with_permit(
            admitted,
            parts.map_ok(|part| v1::GetResponse { part: Some(part) }),
        )))
    }

    async fn stat(&self, request: Request<v1::FileName>) -> Reply<v1::FileInfo> {
        self.require(request.metadata(), Right::Read, &request.get_ref().bucket).await?;
        let _admitted = self.admit()?;
        let record =
            self.0.find(&FilePath::try_from(request.into_inner())?).await.map_err(to_status)?;
        Ok(Response::new((&record.file).into()))
    }

    async fn list(&self, request: Request<v1::ListRequest>) -> Reply<Self::ListStream> {
        self.require(request.metadata(), Right::Read, &request.get_ref().bucket).await?;
        let pages = stream::try_unfold(
            (self.0.namespace.clone(), request.into_inner()),
            |(namespace, list)| async move {
                let page = namespace.list(list.clone()).await.map_err(to_status)?;
                let after = page.files.last().map(|last| last.key.clone());
                Ok(after.map(|after| (page, (namespace, v1::ListRequest { after, ..list }))))
            },
        );
        Ok(Response::new(with_permit(self.admit()?, pages)))
    }

    async fn delete(&self, request: Request<v1::FileName>) -> Reply<v1::Empty> {
        self.require(request.metadata(), Right::Write, &request.get_ref().bucket).await?;
        let _admitted = self.admit()?;
        self.0
            .delete(&FilePath::try_from(request.into_inner())?, &Condition::Anything)
            .await
            .map_err(to_status)?;
        Ok(Response::new(v1::Empty {}))
    }
}

/// The data of a put. It ends cleanly only on an `end` with the right size, since a stream that is
/// cut off can look like one that is closed.
fn body(messages: Streaming<v1::PutRequest>) -> impl Stream<Item = Result<Bytes, Status>> {
    stream::try_unfold((messages, 0), |(mut messages, size)| async move {
        match messages.message().await?.and_then(|message| message.part) {
            Some(put_request::Part::Data(data)) => {
                let bytes = data.verified()?;
                let size = size + bytes.len() as u64;
                Ok(Some((bytes, (messages, size))))
            }
            Some(put_request::Part::End(end)) if end.size == size => Ok(None),
            _ => Err(Status::invalid_argument(format!(
                "the put has no `end` that matches its {size} bytes: nothing was stored"
            ))),
        }
    })
}

fn slices(mut piece: Bytes) -> impl Iterator<Item = Bytes> {
    std::iter::from_fn(move || {
        (!piece.is_empty()).then(|| piece.split_to(piece.len().min(v1::Data::MAX_BYTES)))
    })
}
