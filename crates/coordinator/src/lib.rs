//! Isobar's coordinator: Raft, membership and the copy planner.
