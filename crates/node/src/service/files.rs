//! Clients' reads and writes.

use bytes::Bytes;
use futures::{
    Stream, StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use isobar_proto::{
    required,
    v1::{self, get_response, put_request},
};
use isobar_types::{Condition, FilePath, Headers, Right};
use tonic::{Request, Response, Status, Streaming};

use super::{Answer, Service};
use crate::{coordinator::Patience, holding, read::Extent};

/// Well within the default message limit of any gRPC client.
const DATA_BYTES: usize = 256 << 10;

#[tonic::async_trait]
impl v1::files_server::Files for Service {
    type GetStream = BoxStream<'static, Result<v1::GetResponse, Status>>;
    type ListStream = BoxStream<'static, Result<v1::ListResponse, Status>>;

    async fn put(&self, request: Request<Streaming<v1::PutRequest>>) -> Answer<v1::FileInfo> {
        self.caller(&request)?;
        let _admitted = self.0.admit()?;
        let (shown, _, mut messages) = request.into_parts();
        let Some(put_request::Part::Start(start)) =
            messages.message().await?.and_then(|message| message.part)
        else {
            return Err(Status::invalid_argument("a put must begin with `start`"));
        };
        let path: FilePath = required(start.name, "name")?;
        self.require(&shown, Right::Write, path.bucket().as_str()).await?;
        let staged =
            self.0.stage(path, None, start.expected_size, Box::pin(body(messages))).await?;
        let file = staged.commit(None, Headers::new(), &Condition::Anything).await?;
        Ok(Response::new((&file).into()))
    }

    async fn get(&self, request: Request<v1::GetRequest>) -> Answer<Self::GetStream> {
        let bucket = request.get_ref().name.as_ref().map_or("", |name| &name.bucket);
        self.require(request.metadata(), Right::Read, bucket).await?;
        let admitted = self.0.admit()?;
        let v1::GetRequest { name, offset, length } = request.into_inner();
        let (file, pieces) =
            self.0.get(&required(name, "name")?, Extent { offset, length }).await?;
        let data = pieces.map_ok(|piece| {
            stream::iter(
                slices(piece).map(|slice| Ok(get_response::Part::Data(v1::Data::sealed(slice)))),
            )
        });
        let parts =
            stream::iter([Ok(get_response::Part::File((&file).into()))]).chain(data.try_flatten());
        Ok(Response::new(holding(
            admitted,
            parts.map_ok(|part| v1::GetResponse { part: Some(part) }),
        )))
    }

    async fn stat(&self, request: Request<v1::FileName>) -> Answer<v1::FileInfo> {
        self.require(request.metadata(), Right::Read, &request.get_ref().bucket).await?;
        let _admitted = self.0.admit()?;
        let record = self.0.record(&FilePath::try_from(request.into_inner())?, None).await?;
        Ok(Response::new((&record.file).into()))
    }

    async fn list(&self, request: Request<v1::ListRequest>) -> Answer<Self::ListStream> {
        self.require(request.metadata(), Right::Read, &request.get_ref().bucket).await?;
        let pages =
            stream::try_unfold((self.0.clone(), request.into_inner()), |(node, list)| async move {
                let request = &v1::ListFilesRequest {
                    caller: node.ledger.standing()?.caller(),
                    list: Some(list.clone()),
                };
                let page = node
                    .coordinator
                    .ask(Patience::USUAL, |mut client| async move {
                        client.list_files(request.clone()).await
                    })
                    .await?;
                let after = page.files.last().map(|last| last.key.clone());
                Ok(after.map(|after| (page, (node, v1::ListRequest { after, ..list }))))
            });
        Ok(Response::new(holding(self.0.admit()?, pages)))
    }

    async fn delete(&self, request: Request<v1::FileName>) -> Answer<v1::Empty> {
        self.require(request.metadata(), Right::Write, &request.get_ref().bucket).await?;
        let _admitted = self.0.admit()?;
        self.0.delete(&FilePath::try_from(request.into_inner())?, &Condition::Anything).await?;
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
        (!piece.is_empty()).then(|| piece.split_to(piece.len().min(DATA_BYTES)))
    })
}
