//! The isobar plan command: the placement models, asked offline.
