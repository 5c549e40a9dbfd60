//! The keys that a daemon's settings may have, and what was meant by one that they may not.

use std::collections::BTreeSet;

use anyhow::{Result, bail};
use serde_json::Value;

use super::{log::LogSettings, settings::DaemonSettings};

/// Every key and table that a daemon's settings may have, written with dots, as in `timing.lease`.
pub(super) struct KnownKeys(BTreeSet<String>);

impl KnownKeys {
    pub(super) fn of<D: DaemonSettings>() -> Result<Self> {
        let mut example = serde_json::to_value(toml::from_str::<D>(D::EXAMPLE)?)?;
        example["log"] = serde_json::to_value(LogSettings::default())?;
        Ok(Self(keys_in(&example)))
    }

    pub(super) fn unknown_in(&self, table: &toml::Table) -> Result<BTreeSet<String>> {
        let mut given = keys_in(&serde_json::to_value(table)?);
        given.retain(|key| !self.0.contains(key));
        Ok(given)
    }

    pub(super) fn check_table(&self, table: &toml::Table) -> Result<()> {
        match self.unknown_in(table)?.first() {
            Some(key) => bail!("unknown key `{key}`: the nearest is `{}`", self.nearest(key)),
            None => Ok(()),
        }
    }

    pub(super) fn check_variables(&self, prefix: &str) -> Result<()> {
        for (name, _) in std::env::vars_os().filter(|(_, value)| !value.is_empty()) {
            let name = name.to_string_lossy();
            if let Some(rest) = name.strip_prefix(prefix).and_then(|rest| rest.strip_prefix('_'))
                && let key = rest.to_lowercase().replace("__", ".")
                && !self.0.contains(&key)
            {
                let nearest = self.nearest(&key).to_uppercase().replace('.', "__");
                bail!("unknown variable {name}: the nearest is {prefix}_{nearest}");
            }
        }
        Ok(())
    }

    fn nearest(&self, wrong: &str) -> &str {
        isobar_text::nearest(wrong, self.0.iter().map(String::as_str)).unwrap_or_default()
    }
}

fn keys_in(value: &Value) -> BTreeSet<String> {
    match value {
        Value::Object(table) => (table.iter())
            .flat_map(|(key, value)| {
                keys_in(value)
                    .into_iter()
                    .map(move |inner| format!("{key}.{inner}"))
                    .chain([key.clone()])
            })
            .collect(),
        Value::Array(items) => items.iter().flat_map(keys_in).collect(),
        _ => BTreeSet::new(),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::{prelude::*, sample::Index};

    use super::*;

    #[test]
    fn the_nearest_key_is_found_through_typos_case_and_wrong_tables() {
        let keys = KnownKeys::of::<isobar_coordinator::Settings>().unwrap();
        for (wrong, meant) in [
            ("datadir", "data_dir"),
            ("Listen", "listen"),
            ("http.lisen", "http.listen"),
            ("dead_after", "timing.dead_after"),
            ("placement.heartbeat", "timing.heartbeat"),
            ("price", "prices"),
        ] {
            assert_eq!(keys.nearest(wrong), meant);
        }
    }

    /// Every key has a row in the sections for its daemon, and setting it to the default there changes nothing.
    fn check_page<D: DaemonSettings>(section: &str, required: &str) {
        let page =
            std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/settings.md"))
                .unwrap();
        let sections = page
            .split("\n## ")
            .filter(|text| text.starts_with("Both") || text.starts_with(section));
        let rows: BTreeMap<&str, &str> = (sections.flat_map(str::lines))
            .filter_map(|line| line.strip_prefix("| `")?.split_once("` | "))
            .map(|(key, rest)| (key, rest.split(" |").next().unwrap()))
            .collect();
        let KnownKeys(mut keys) = KnownKeys::of::<D>().unwrap();
        let tables: Vec<String> =
            keys.iter().filter_map(|key| Some(key.rsplit_once('.')?.0.into())).collect();
        keys.retain(|key| !tables.contains(key));
        assert_eq!(Vec::from_iter(rows.keys().copied()), Vec::from_iter(&keys), "{section}");

        let effective = |extra: &str| {
            let mut table: toml::Table = format!("{required}\n{extra}").parse().unwrap();
            let log: LogSettings =
                table.remove("log").map(|log| log.try_into().unwrap()).unwrap_or_default();
            let mut settings = serde_json::to_value(table.try_into::<D>().unwrap()).unwrap();
            settings["log"] = serde_json::to_value(log).unwrap();
            settings
        };
        let defaults = effective("");
        for (key, default) in rows {
            let actual =
                defaults.pointer(&format!("/{}", key.replace('.', "/"))).unwrap_or(&Value::Null);
            match default.strip_prefix('`').and_then(|default| default.strip_suffix('`')) {
                Some(value) if actual.is_string() => {
                    assert_eq!(effective(&format!("{key} = '{value}'")), defaults, "{key}")
                }
                Some(value) => {
                    assert_eq!(effective(&format!("{key} = {value}")), defaults, "{key}")
                }
                None if required.contains(&format!("{key} =")) => {
                    assert!(default.starts_with("required"), "{key}")
                }
                None => assert!(
                    actual.is_null() || actual.as_array().is_some_and(Vec::is_empty),
                    "{key} has a default"
                ),
            }
        }
    }

    #[test]
    fn the_page_of_settings_has_every_key_with_its_true_default() {
        let common = "name = 'n'\ndata_dir = 'd'\nhttp.listen = '[::]:1'";
        check_page::<isobar_node::Settings>(
            "Node",
            &format!("{common}\ncoordinators = []\ns3.listen = '[::]:1'"),
        );
        check_page::<isobar_coordinator::Settings>("Coordinator", common);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_key_with_a_stray_character_is_refused_and_corrected(key: Index, position: Index, stray in "[0-9-]") {
            let keys = KnownKeys::of::<isobar_coordinator::Settings>().unwrap();
            let meant = keys.0.iter().nth(key.index(keys.0.len())).unwrap();
            let (mut wrong, start) = (meant.clone(), meant.rfind('.').map_or(0, |dot| dot + 1));
            wrong.insert_str(start + 1 + position.index(meant.len() - start), &stray);
            let check = |key: &str| keys.check_table(&format!("{key} = 1").parse().unwrap());
            prop_assert!(check(meant).is_ok());
            prop_assert_eq!(
                check(&wrong).unwrap_err().to_string(),
                format!("unknown key `{wrong}`: the nearest is `{meant}`")
            );
        }
    }
}
