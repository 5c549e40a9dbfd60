//! Where a node's data folder lies, by which an unmounted disk is told from a replaced one.

use std::path::Path;

use serde::{Deserialize, Serialize};

/// A data folder and the file system that it is on. All three paths are absolute.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mount {
    pub folder: String,
    /// Where the file system is mounted.
    pub point: String,
    /// The folder's path from the root of that file system.
    pub inner_path: String,
}

impl Mount {
    /// Whether `now` is what would be left with this file system unmounted.
    pub fn is_missing_from(&self, now: &Self) -> bool {
        let point = Path::new(&self.point);
        let is_gone = Path::new(&now.folder).starts_with(point)
            && point.starts_with(&now.point)
            && self.point != now.point;
        // Docker and systemd bind the folder into place, so there it is a mount point either way.
        let is_gone_outside = self.folder == now.folder
            && self.inner_path != now.inner_path
            && now.inner_path.ends_with(self.inner_path.trim_end_matches('/'));
        is_gone || is_gone_outside
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_missing(before: [&str; 3], now: [&str; 3]) -> bool {
        let [before, now] = [before, now].map(|paths| {
            let [folder, point, inner_path] = paths.map(String::from);
            Mount { folder, point, inner_path }
        });
        before.is_missing_from(&now)
    }

    #[test]
    fn a_bare_mount_point_is_told_from_a_new_disk_and_from_a_new_folder() {
        let (whole, below) = (["/mnt/a", "/mnt/a", "/"], ["/mnt/a/data", "/mnt/a", "/data"]);
        assert!(is_missing(whole, ["/mnt/a", "/", "/mnt/a"]));
        assert!(is_missing(below, ["/mnt/a/data", "/", "/mnt/a/data"]));
        assert!(is_missing(["/mnt/a", "/mnt/a", "/@a"], ["/mnt/a", "/", "/@/mnt/a"]));
        assert!(is_missing(["/data", "/data", "/"], ["/data", "/data", "/mnt/a"]));
        assert!(is_missing(["/data", "/data", "/x"], ["/data", "/data", "/mnt/a/x"]));

        assert!(!is_missing(whole, whole) && !is_missing(below, below));
        assert!(!is_missing(whole, ["/mnt/ab", "/", "/mnt/ab"]));
        assert!(!is_missing(below, ["/mnt/a/data", "/mnt/a/data", "/"]));
        assert!(!is_missing(["/srv", "/", "/srv"], ["/srv", "/", "/srv"]));
        assert!(!is_missing(["/data", "/data", "/v/a/_data"], ["/data", "/data", "/v/b/_data"]));
    }
}
