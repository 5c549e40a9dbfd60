//! Isobar's catalog: its records on disk and their state machine.
