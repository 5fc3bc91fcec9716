//! `gass packet mappers`.

use gass_actix::packet::{Field, Mapper, Mappers};

use crate::outcome::{Outcome, print};

/// Mappers nested deeper are named but not expanded, since repeated nesting multiplies the output.
const MAX_DEPTH: usize = 3;

pub(super) fn run(mappers: &Mappers, name: Option<&str>) -> Outcome {
    let Some(name) = name else {
        for name in mappers.names() {
            print(format!("{name:<16} {}", mappers.get(name)?.spec()).trim_end())?;
        }
        return Ok(());
    };
    let mapper = mappers.get(name)?;
    print(format!("{name}: {}", mapper.spec()).trim_end_matches([':', ' ']))?;
    print_fields(name, mapper, 1)?;
    match &mapper.aliases()[..] {
        [] => Ok(()),
        aliases => print(format!("Aliases: {}", aliases.join(" "))),
    }
}

/// Describes a field: its type, default and help text.
pub(super) fn field(field: &Field<'_>) -> String {
    let default = field.default().map(|default| format!("default {default}"));
    let help = Some(field.help().to_owned()).filter(|help| !help.is_empty());
    [Some(field.describe()), default, help].into_iter().flatten().collect::<Vec<_>>().join("; ")
}

fn print_fields(path: &str, mapper: Mapper<'_>, depth: usize) -> Outcome {
    for one in mapper.fields() {
        let path = format!("{path}.{}", one.name());
        print(format!("  {path:<28} {}", field(&one)))?;
        if let Some(content) = one.content().filter(|_| depth <= MAX_DEPTH) {
            print_fields(&path, content, depth + 1)?;
        }
    }
    Ok(())
}
