//! Isobar's node: the data path, peer rounds and the mover.
