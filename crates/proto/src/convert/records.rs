//! Ids, files, chunks and targets.

use isobar_types::{
    Chunk, ChunkId, Digest, File, FileMetadata, FilePath, Mount, NodeId, Position, PulledChunk,
    Session, Split, WriteId, limits::MAX_CHUNK_BYTES,
};

use super::fields::{Malformed, name, quantity};
use crate::v1;

pub fn write_id(bytes: &[u8]) -> Result<WriteId, Malformed> {
    WriteId::from_bytes(bytes).ok_or(Malformed::Field("write id"))
}

pub fn chunk_id(bytes: &[u8]) -> Result<ChunkId, Malformed> {
    ChunkId::from_bytes(bytes).ok_or(Malformed::Field("chunk id"))
}

pub fn chunk_ids(list: &[Vec<u8>]) -> Result<Vec<ChunkId>, Malformed> {
    list.iter().map(|bytes| chunk_id(bytes)).collect()
}

pub fn id_list(ids: impl IntoIterator<Item = ChunkId>) -> Vec<Vec<u8>> {
    ids.into_iter().map(|id| id.to_bytes().into()).collect()
}

pub fn digest(bytes: &[u8]) -> Result<Digest, Malformed> {
    Ok(Digest(u128::from_be_bytes(bytes.try_into().map_err(|_| Malformed::Field("digest"))?)))
}

impl From<Session> for v1::Session {
    fn from(session: Session) -> Self {
        Self { node: session.node.0, number: session.number }
    }
}

impl From<v1::Session> for Session {
    fn from(session: v1::Session) -> Self {
        Self { node: NodeId(session.node), number: session.number }
    }
}

impl From<Position> for v1::CatalogPosition {
    fn from(Position { epoch, index }: Position) -> Self {
        Self { epoch, index }
    }
}

impl From<v1::CatalogPosition> for Position {
    fn from(v1::CatalogPosition { epoch, index }: v1::CatalogPosition) -> Self {
        Self { epoch, index }
    }
}

impl From<Mount> for v1::join_request::Mount {
    fn from(Mount { folder, point, inner_path }: Mount) -> Self {
        Self { folder, point, inner_path }
    }
}

impl From<v1::join_request::Mount> for Mount {
    fn from(mount: v1::join_request::Mount) -> Self {
        Self { folder: mount.folder, point: mount.point, inner_path: mount.inner_path }
    }
}

impl From<&FilePath> for v1::FileName {
    fn from(path: &FilePath) -> Self {
        Self { bucket: path.bucket().as_str().into(), key: path.key().into() }
    }
}

impl TryFrom<v1::FileName> for FilePath {
    type Error = Malformed;

    fn try_from(name: v1::FileName) -> Result<Self, Malformed> {
        Ok(Self::new(&name.bucket, &name.key)?)
    }
}

impl From<&File> for v1::FileInfo {
    fn from(file: &File) -> Self {
        Self {
            key: file.path.key().into(),
            size: file.size,
            modified_unix_ms: file.modified_unix_ms,
        }
    }
}

impl From<&File> for v1::File {
    fn from(file: &File) -> Self {
        let File { path, version, size, modified_unix_ms, metadata } = file;
        Self {
            path: path.as_str().into(),
            version: version.to_bytes().into(),
            size: *size,
            modified_unix_ms: *modified_unix_ms,
            md5: metadata.md5.map(|md5| md5.to_be_bytes().into()).unwrap_or_default(),
            parts: metadata.parts,
            checksum: metadata.checksum.as_ref().map(Into::into),
            headers: metadata.headers.clone(),
        }
    }
}

impl TryFrom<v1::File> for File {
    type Error = Malformed;

    fn try_from(file: v1::File) -> Result<Self, Malformed> {
        Ok(Self {
            path: name(&file.path)?,
            version: write_id(&file.version)?,
            size: file.size,
            modified_unix_ms: file.modified_unix_ms,
            metadata: FileMetadata {
                md5: (!file.md5.is_empty())
                    .then(|| digest(&file.md5))
                    .transpose()?
                    .map(|md5| md5.0),
                parts: file.parts,
                checksum: file.checksum.map(TryInto::try_into).transpose()?,
                headers: file.headers,
            },
        })
    }
}

impl From<&Chunk> for v1::Chunk {
    fn from(chunk: &Chunk) -> Self {
        Self {
            id: chunk.id.to_bytes().into(),
            length: chunk.length,
            digest: chunk.digest.to_bytes().into(),
            holders: chunk.holders.iter().map(|holder| holder.0).collect(),
            damaged: chunk.damaged,
            guests: chunk.guests.iter().map(|guest| guest.0).collect(),
        }
    }
}

impl TryFrom<v1::Chunk> for Chunk {
    type Error = Malformed;

    fn try_from(chunk: v1::Chunk) -> Result<Self, Malformed> {
        if chunk.length as usize > MAX_CHUNK_BYTES {
            return Err(Malformed::Field("length"));
        }
        let holders = chunk.holders.into_iter().map(NodeId).collect();
        Ok(Self {
            id: chunk_id(&chunk.id)?,
            length: chunk.length,
            digest: digest(&chunk.digest)?,
            holders,
            damaged: chunk.damaged,
            guests: chunk.guests.into_iter().map(NodeId).collect(),
        })
    }
}

impl From<PulledChunk> for v1::commit_request::PulledChunk {
    fn from(pulled: PulledChunk) -> Self {
        Self { chunk: pulled.chunk.to_bytes().into(), replaces: pulled.replaces.map(|node| node.0) }
    }
}

impl TryFrom<v1::commit_request::PulledChunk> for PulledChunk {
    type Error = Malformed;

    fn try_from(pulled: v1::commit_request::PulledChunk) -> Result<Self, Malformed> {
        Ok(Self { chunk: chunk_id(&pulled.chunk)?, replaces: pulled.replaces.map(NodeId) })
    }
}

impl From<&Split> for v1::Split {
    fn from(split: &Split) -> Self {
        Self {
            home: split.home.0,
            shares: split.shares.iter().map(|(node, &share)| (node.0, share)).collect(),
        }
    }
}

impl TryFrom<v1::Split> for Split {
    type Error = Malformed;

    fn try_from(split: v1::Split) -> Result<Self, Malformed> {
        let shares = split
            .shares
            .into_iter()
            .map(|(node, share)| Ok((NodeId(node), quantity(share, "share")?)));
        Ok(Self {
            home: NodeId(split.home),
            shares: shares.collect::<Result<_, Malformed>>()?,
            former_home: None,
            cell: Vec::new(),
        })
    }
}
