//! Isobar's checksummed chunks on one disk.
