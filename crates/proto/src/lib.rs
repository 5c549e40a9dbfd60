//! Isobar's gRPC contract: generated code, conversions and connections.
