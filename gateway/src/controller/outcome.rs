//! What the scan thread hands over.

use std::time::Duration;

use tagway_bus::WriteRequest;

/// What one scan has done.
#[derive(Default)]
pub(super) struct Scan {
    /// Slots of the state, with their new contents.
    pub(super) changes: Vec<(u32, u64)>,
    /// Commands that it has taken in. They are answered when it has been shown.
    pub(super) accepted: Vec<WriteRequest>,
    pub(super) messages: Vec<String>,
    /// Whether it has called ПРОТ.
    pub(super) has_failed: bool,
    pub(super) timing: Option<Timing>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Timing {
    /// The last, the shortest and the longest.
    pub(super) times: [Duration; 3],
    pub(super) lateness: Duration,
}
