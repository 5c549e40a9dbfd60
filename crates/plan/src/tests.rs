//! The command, from a file to its output.
