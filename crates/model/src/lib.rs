//! Isobar's five placement models, as pure functions.
