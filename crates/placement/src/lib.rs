//! Isobar's demand estimates, rounds and planning, as pure state machines.
