//! Whatever is in the files of a cache, it answers, and never hands out other content.

#![no_main]

use gass_core::cache::{Disk, Ending, Kind, Request};
use gass_core::internal::cache::Scan;
use gass_core::internal::cache::memory::Files;
use gass_core::transfer::Resume;
use gass_fuzz::cache::User;

// The first byte chooses what the rest becomes: the configuration, a record, a file, or a file's name.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, bytes)) = input.split_first() else { return };
    if let Some(note) = Resume::from_note(bytes, 0).note() {
        assert_eq!(Resume::from_note(note.as_bytes(), 0).note(), Some(note));
    }
    let disk = match choice % 8 {
        0 => Files::with_config(bytes),
        odd => Files::of(if odd % 2 == 1 { Kind::Normal } else { Kind::Flat }),
    };
    let Ok(mut user) = User::start(&disk) else { return };
    let (ticket, added) = user.call(Request::Add("tag".into()));
    let path = added.unwrap().file.unwrap().path;
    disk.borrow_mut().write(&path, "content");
    user.machine.handle_ending(ticket, Ending::Done(Box::default()));
    user.reply().1.unwrap();

    let (names, files, text) =
        (disk.borrow().names(), user.store.disk(), String::from_utf8_lossy(bytes));
    let name = &names[usize::from(choice / 8) % names.len()];
    let _ = match choice % 8 {
        1 | 2 => files.set_record(path.to_str().unwrap(), bytes),
        3 | 4 if !name.contains("data") && files.read(name).is_ok() => {
            files.remove(name).and_then(|()| files.create(name, bytes, 0))
        }
        5..8 if name.contains("data") && !text.contains('/') => {
            files.link(name, &format!("{name}{text}"))
        }
        _ => Ok(()),
    };
    let Ok(mut user) = User::start(&disk) else { return };
    let listings = Scan::of(&user.store).map(|scan| scan.listings).unwrap_or_default();
    let repairs = listings.iter().map(Scan::repair);
    for request in [Request::Query("tag".into())]
        .into_iter()
        .chain(repairs)
        .chain([Request::Add("other".into())])
    {
        if let Some(file) =
            user.call(request).1.ok().and_then(|reply| reply.file).filter(|file| !file.is_new)
        {
            assert_eq!(disk.borrow().content(file.path).as_deref(), Some("content"));
        }
    }
});
