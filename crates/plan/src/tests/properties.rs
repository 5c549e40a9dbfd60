//! Any input is answered or refused, and in the same way however it was saved.

use proptest::{
    prelude::*,
    sample::{Index, select},
};
use toml::Value;

use super::*;

const EXAMPLES: [&str; 7] = [
    "assignment",
    "copies-failures",
    "copies-changing-rates",
    "lifetime",
    "shares",
    "shares-ring",
    "space",
];

/// The outcome, without the name of the temporary file.
fn outcome(name: &str, input: &[u8], json: bool) -> Result<String, String> {
    output(model_of(name), input, json, None)
        .map_err(|message| message.split_once("input: ").unwrap().1.into())
}

fn odd_value() -> impl Strategy<Value = Value> {
    let number =
        select(&[0.0, -1.0, 0.5, 1.0, 3.0, 5e-324, 1e-300, 1e-9, 1e17, 1e300, f64::MAX][..]);
    let plain = prop_oneof![
        6 => number.prop_map(Value::from),
        1 => "[ab0é]{0,2}".prop_map(Value::from),
        1 => any::<bool>().prop_map(Value::from),
    ];
    plain.prop_recursive(2, 4, 2, |inner| {
        prop_oneof![3 => inner.clone(), 1 => prop::collection::vec(inner, 0..3).prop_map(Value::from)]
    })
}

/// Follows `path` as far as the tree goes.
fn descend<'a>(value: &'a mut Value, path: &[Index]) -> &'a mut Value {
    let count = value.as_table().map(toml::Table::len).or(value.as_array().map(Vec::len));
    let Some((step, rest)) = path.split_first().filter(|_| count > Some(0)) else { return value };
    let position = step.index(count.unwrap());
    match value {
        Value::Table(table) => descend(table.iter_mut().nth(position).unwrap().1, rest),
        list => descend(&mut list[position], rest),
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn an_odd_value_has_the_same_outcome_in_toml_and_json(
        name in select(&EXAMPLES[..]),
        changes in prop::collection::vec((prop::collection::vec(any::<Index>(), 1..5), odd_value()), 1..3),
    ) {
        let mut input = Value::Table(example(name).parse().unwrap());
        for (path, value) in changes {
            *descend(&mut input, &path) = value;
        }
        let (toml, json) = (toml::to_string(&input).unwrap(), serde_json::to_vec(&input).unwrap());
        let printed = outcome(name, toml.as_bytes(), false);
        prop_assert_eq!(&printed, &outcome(name, &json, false));
        match printed {
            Ok(printed) => prop_assert!(!printed.contains("NaN"), "{toml}\n{printed}"),
            Err(message) => prop_assert!(message.contains('`'), "no field is named in: {message}"),
        }
    }

    #[test]
    fn a_misspelt_key_is_named(name in select(&EXAMPLES[..]), position: Index, typo in "[A-Zé]") {
        let mut input: toml::Table = example(name).parse().unwrap();
        let key = input.keys().nth(position.index(input.len())).unwrap().clone();
        let (misspelt, value) = (format!("{key}{typo}"), input.remove(&key).unwrap());
        input.insert(misspelt.clone(), value);
        let message = outcome(name, input.to_string().as_bytes(), true).unwrap_err();
        prop_assert_eq!(message, format!("`{misspelt}` is unknown; did you mean `{key}`?"));
    }
}
