//! Atomic output.

use std::fs;
use std::io::Write;

use stimcore_signals::output::{Output, write};

use super::*;

#[test]
fn the_old_file_stands_until_the_new_one_is_committed() {
    let folder = Folder::new();
    let path = folder.put("out", "old");
    let mut abandoned = Output::create(&path, &[]).unwrap();
    abandoned.write_all(&[0; 100_000]).unwrap();
    drop(abandoned);
    assert_eq!(fs::read(&path).unwrap(), b"old");
    write(&path, "new", &[]).unwrap();
    assert_eq!(fs::read(&path).unwrap(), b"new");
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 1);
}

#[test]
fn an_input_is_never_replaced_under_any_name() {
    let folder = Folder::new();
    let input = folder.put("in", "precious");
    let mut aliases = vec![input.clone(), folder.path("new/../in")];
    #[cfg(unix)]
    {
        fs::hard_link(&input, folder.path("hard")).unwrap();
        std::os::unix::fs::symlink(&input, folder.path("soft")).unwrap();
        aliases.extend([folder.path("hard"), folder.path("soft")]);
    }
    for alias in aliases {
        assert_says(
            &write(&alias, "lost", &[&input]).unwrap_err().to_string(),
            "replace the input",
        );
    }
    assert_eq!(fs::read(&input).unwrap(), b"precious");
}

#[cfg(unix)]
#[test]
fn a_link_is_written_through_and_permissions_stay() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = Folder::new();
    let target = folder.put("target", "old");
    fs::set_permissions(&target, fs::Permissions::from_mode(0o640)).unwrap();
    symlink(&target, folder.path("link")).unwrap();
    write(&folder.path("link"), "new", &[]).unwrap();
    assert_eq!(fs::read(&target).unwrap(), b"new");
    assert_eq!(fs::metadata(&target).unwrap().permissions().mode() & 0o777, 0o640);
}
