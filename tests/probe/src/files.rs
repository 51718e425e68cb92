//! File operations, with paths passed to the host exactly as given.

use wasip2::filesystem::preopens::get_directories;
use wasip2::filesystem::types::{Descriptor, DescriptorFlags, ErrorCode, NewTimestamp, OpenFlags, PathFlags};
use wasmcast_guest::Intent;

const BLOCK: [u8; 4096] = [b'x'; 4096];

fn folder(name: &str) -> Result<Descriptor, String> {
    let found = get_directories().into_iter().find(|(_, other)| other == name);
    found.map(|(folder, _)| folder).ok_or_else(|| format!("no {name}"))
}

pub fn run(intent: &Intent) -> Result<String, String> {
    let text = |key| intent.text(key).unwrap_or_default();
    let root = folder(intent.text("in").unwrap_or("/data"))?;
    let other = folder(intent.text("into").or(intent.text("in")).unwrap_or("/data"))?;
    let size = intent.int("size").unwrap_or(0) as u64;
    operate(text("op"), (&root, text("path")), (&other, text("to")), size).map_err(|code| code.name().into())
}

fn operate(
    op: &str,
    (root, path): (&Descriptor, &str),
    (other, to): (&Descriptor, &str),
    size: u64,
) -> Result<String, ErrorCode> {
    let follow = PathFlags::SYMLINK_FOLLOW;
    let read = |path: &str| root.open_at(follow, path, OpenFlags::empty(), DescriptorFlags::READ);
    let create = |path: &str| root.open_at(follow, path, OpenFlags::CREATE, DescriptorFlags::WRITE);
    match op {
        "read" => return Ok(String::from_utf8_lossy(&read(path)?.read(1000, 0)?.0).into()),
        "write" => drop(create(path)?.write(to.as_bytes(), size)?),
        "write-read-handle" => drop(read(path)?.write(b"x", 0)?),
        "truncate" => drop(root.open_at(follow, path, OpenFlags::TRUNCATE, DescriptorFlags::READ)?),
        "resize" => create(path)?.set_size(size)?,
        "resize-read-handle" => read(path)?.set_size(size)?,
        "touch" => root.set_times_at(follow, path, NewTimestamp::Now, NewTimestamp::Now)?,
        "mkdir" => root.create_directory_at(path)?,
        "remove" => root.unlink_file_at(path)?,
        "rename" => root.rename_at(path, other, to)?,
        "link" => root.link_at(PathFlags::empty(), path, other, to)?,
        "symlink" => root.symlink_at(to, path)?,
        "fill" => return Ok(fill(&create(path)?)?.to_string()),
        "fill-unlinked" => {
            let (mut kept, mut total) = (Vec::new(), 0);
            for _ in 0..4 {
                let file = create(path)?;
                root.unlink_file_at(path)?;
                total += fill(&file)?;
                kept.push(file);
            }
            return Ok(total.to_string());
        }
        "churn" => {
            for _ in 0..size {
                create(path)?.write(&BLOCK, 0)?;
                root.unlink_file_at(path)?;
            }
        }
        "many" => return Ok((0..).take_while(|number| create(&format!("{path}{number}")).is_ok()).count().to_string()),
        "hold" => return Ok(std::iter::from_fn(|| create(path).ok()).collect::<Vec<_>>().len().to_string()),
        _ => panic!("the probe has no file operation `{op}`"),
    }
    Ok("ok".into())
}

/// Appends until the host refuses, and returns how much went in.
fn fill(file: &Descriptor) -> Result<usize, ErrorCode> {
    let stream = file.append_via_stream()?;
    Ok((0..).take_while(|_| stream.blocking_write_and_flush(&BLOCK).is_ok()).count() * BLOCK.len())
}
