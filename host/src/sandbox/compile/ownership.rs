//! Checks that only this user and root can change a file or a folder.

use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

const GROUP_WRITE: u32 = 0o020;
const WORLD_WRITE: u32 = 0o002;
/// In a folder with this bit, such as `/tmp`, a user cannot rename or delete another user's files.
const STICKY: u32 = 0o1000;
/// Linux gives up after the same number of links.
const MAX_LINKS: u32 = 40;

/// Fails if another user could change the folder's contents, or make the absolute `path` lead to another folder.
pub(super) fn check_folder(path: &Path) -> io::Result<()> {
    let mut links_left = MAX_LINKS;
    check_route(path, &mut links_left)?;
    check(path, &fs::metadata(path)?)
}

/// Checks every folder and symbolic link that leads to `path`. It starts at the root, so that no other user can replace
/// a part that has already passed.
fn check_route(path: &Path, links_left: &mut u32) -> io::Result<()> {
    let mut reached = PathBuf::new();
    for part in path.components() {
        let parent = reached.clone();
        reached.push(part);
        let metadata = fs::symlink_metadata(&reached)?;
        if metadata.is_symlink() {
            check_owner(&reached, &metadata)?;
            *links_left = links_left.checked_sub(1).ok_or(rustix::io::Errno::LOOP)?;
            check_route(&parent.join(fs::read_link(&reached)?), links_left)?;
        } else if metadata.mode() & STICKY != 0 {
            check_owner(&reached, &metadata)?;
        } else {
            check(&reached, &metadata)?;
        }
    }
    Ok(())
}

/// Fails if another user could write to the file or folder that has this metadata.
pub(super) fn check(path: &Path, metadata: &Metadata) -> io::Result<()> {
    check_owner(path, metadata)?;
    let (problem, mode) = if metadata.mode() & WORLD_WRITE != 0 {
        ("is world-writable", "go-w")
    } else if metadata.mode() & GROUP_WRITE != 0 && (!is_own_group(metadata.gid()) || has_access_list(path)) {
        ("is writable by a group that may have other members", "g-w")
    } else {
        return Ok(());
    };
    Err(io::Error::other(format!("{} {problem}; run `chmod {mode}` on it, or choose another folder", path.display())))
}

fn check_owner(path: &Path, metadata: &Metadata) -> io::Result<()> {
    let (owner, user) = (metadata.uid(), rustix::process::geteuid().as_raw());
    if owner == user || owner == 0 {
        return Ok(());
    }
    Err(io::Error::other(format!(
        "{} belongs to user {owner}, who is neither root nor this process's user ({user}); change its owner with \
         `chown`, or choose another folder",
        path.display()
    )))
}

/// With an access control list, the group's bits are only an upper bound for the users that the list names.
#[cfg(target_os = "linux")]
fn has_access_list(path: &Path) -> bool {
    rustix::fs::getxattr(path, "system.posix_acl_access", &mut [0u8; 0][..]).is_ok()
}

#[cfg(not(target_os = "linux"))]
fn has_access_list(_: &Path) -> bool {
    false
}

fn is_own_group(group: u32) -> bool {
    let (Ok(users), Ok(groups)) = (fs::read_to_string("/etc/passwd"), fs::read_to_string("/etc/group")) else {
        return false;
    };
    is_private_group(group, rustix::process::geteuid().as_raw(), &users, &groups)
}

/// Returns whether `group` is named after `user` and has no other member. Systems that give each user such a group use
/// the umask 002. Root's group never counts, because container engines give that group to any user.
fn is_private_group(group: u32, user: u32, users: &str, groups: &str) -> bool {
    /// Returns the first, third and fourth field of each line, which are the ones needed from both files.
    fn records(file: &str) -> impl Iterator<Item = (&str, u32, &str)> {
        file.lines().filter_map(|line| {
            let mut fields = line.split(':');
            Some((fields.next()?, fields.nth(1)?.parse().ok()?, fields.next()?))
        })
    }
    let Some((own_name, ..)) = records(users).find(|(_, id, _)| *id == user) else { return false };
    let is_shared = records(users).any(|(_, id, primary)| id != user && primary.parse() == Ok(group));
    let lines: Vec<_> = records(groups).filter(|(_, id, _)| *id == group).collect();
    let is_own = |(name, _, members): &(&str, u32, &str)| *name == own_name && ["", own_name].contains(members);
    group != 0 && !is_shared && !lines.is_empty() && lines.iter().all(is_own)
}

#[test]
fn a_group_is_private_only_if_nobody_else_is_in_it() {
    let users = "root:x:0:0::/root:/bin/sh\nada:x:1:11:::\nbob:x:2:12:::\ncy:x:3:13:::\ndi:x:4:13:::\ned:x:5:15:::";
    let groups = "root:x:0:\nada:x:11:\nbob:x:12:ada\ncy:x:13:\ned:x:15:ed\nstaff:x:50:";
    let is_private = |(group, user)| is_private_group(group, user, users, groups);
    assert_eq!([(11, 1), (15, 5)].map(is_private), [true; 2]);
    assert_eq!([(12, 2), (13, 3), (50, 1), (11, 2), (0, 0), (99, 1), (11, 99)].map(is_private), [false; 7]);
}
