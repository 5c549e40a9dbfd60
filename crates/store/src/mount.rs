//! Finding the file system that a folder is on.

use std::path::{Path, PathBuf};

use isobar_types::Mount;

/// Returns `None` where the kernel does not say, as without `/proc`.
pub(crate) fn of(folder: &Path) -> Option<Mount> {
    let table = std::fs::read("/proc/self/mountinfo").ok()?;
    find(&folder.canonicalize().ok()?, &String::from_utf8_lossy(&table))
}

fn find(folder: &Path, table: &str) -> Option<Mount> {
    let mounts = table.lines().filter_map(|line| {
        let mut paths = line.split(' ').skip(3).map(unescaped);
        let (root, point) = (paths.next()?, paths.next()?);
        let inner_path: PathBuf = root.iter().chain(folder.strip_prefix(&point).ok()?).collect();
        Some((point, inner_path))
    });
    // The last of several mounts on one point covers the others, and is the one that this takes.
    let (point, inner_path) = mounts.max_by_key(|(point, _)| point.iter().count())?;
    let text = |path: &Path| path.to_string_lossy().into_owned();
    Some(Mount { folder: text(folder), point: text(&point), inner_path: text(&inner_path) })
}

fn unescaped(field: &str) -> PathBuf {
    let escapes = [(r"\040", " "), (r"\011", "\t"), (r"\012", "\n"), (r"\134", r"\")];
    escapes.iter().fold(field.to_owned(), |text, (code, plain)| text.replace(code, plain)).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    const TABLE: &str = r"21 1 8:1 / / rw - ext4 /dev/sda1 rw
22 21 8:17 / /mnt/big\040disk rw - ext4 /dev/sdb1 rw
23 21 8:33 /old /data rw - ext4 /dev/sdc1 rw
24 23 8:33 /new /data rw - ext4 /dev/sdc1 rw
a line cut short";

    #[test]
    fn a_folder_is_on_the_deepest_and_latest_mount_above_it() {
        for (folder, point, inner_path) in [
            ("/srv/x", "/", "/srv/x"),
            ("/mnt/big disk", "/mnt/big disk", "/"),
            ("/mnt/big disk/x", "/mnt/big disk", "/x"),
            ("/mnt/big disks", "/", "/mnt/big disks"),
            ("/data", "/data", "/new"),
        ] {
            let found = find(folder.as_ref(), TABLE).unwrap();
            assert_eq!((&*found.point, &*found.inner_path), (point, inner_path));
        }
    }
}
