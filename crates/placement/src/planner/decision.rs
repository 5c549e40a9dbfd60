//! A change of target, and why it is made.

use std::fmt;

use isobar_types::Target;

/// Gives a group a new target, with the reason and what it saves.
#[derive(Clone, Debug, PartialEq)]
pub struct Decision {
    pub target: Target,
    pub reason: Reason,
    /// The saving is in running cost. It is negative where a rule or the risk of loss demands a dearer
    /// placement.
    pub saving_dollars_per_day: f64,
}

/// Says why a target changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    NodeLost,
    Drain,
    Rules,
    NodeFull,
    RoomForWrites,
    RoomForBetter,
    Wait,
    Reads,
    Risk,
    Writes,
    Idle,
    DemandMoved,
}

impl Reason {
    /// Whether to act at once, without waiting to see if the reason lasts, and even while paused.
    pub fn is_urgent(self) -> bool {
        matches!(
            self,
            Self::NodeLost | Self::Drain | Self::Rules | Self::NodeFull | Self::RoomForWrites
        )
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::NodeLost => "a holder was lost",
            Self::Drain => "a holder is being drained",
            Self::Rules => "the bucket's rules require it",
            Self::NodeFull => "a holder is full",
            Self::RoomForWrites => "new writes need the room",
            Self::RoomForBetter => "another group saves more with the room",
            Self::Wait => "readers wait longer than the bucket allows",
            Self::Reads => "reads repay another copy",
            Self::Risk => "the risk of loss repays another copy",
            Self::Writes => "writes cost more than the copy saves",
            Self::Idle => "reads no longer repay the copy's storage",
            Self::DemandMoved => "demand has moved",
        })
    }
}
