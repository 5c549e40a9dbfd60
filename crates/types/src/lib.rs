//! The names, ids and records that Isobar's crates share.
