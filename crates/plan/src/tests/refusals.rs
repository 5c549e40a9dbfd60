//! Bad input gets a message that names the field.

use super::{edited, example, model_of, output};
use crate::models::Model;

#[track_caller]
fn check_input(model: Model, input: &str, want: &str) {
    let message = output(model, input.as_bytes(), true, None).unwrap_err();
    assert!(message.contains(want), "got {message}\nwant {want}");
}

#[track_caller]
fn check(name: &str, changes: &str, want: &str) {
    check_input(model_of(name), &edited(name, changes), want);
}

#[test]
fn a_wrong_shape_is_named() {
    check("copies", "link_cost = [[0, 1, 1], [1, 0], [1, 1, 0]]", "`link_cost[1]` has length 2");
    check("copies", "link_cost = [[0, 1], [1, 0]]", "`link_cost` has 2 rows, but needs 3");
    check("copies", "nodes", "`link_cost` is 1, but must be a list of rows, unless `nodes`");
    check("copies", "steps = 2.5", "`steps` is 2.5, but must be a whole number");
    check("copies-changing-rates", "steps = 3", "`request_rates` has 8 rows");
    check("shares", "delay_weight = '1'", "`delay_weight` is the text \"1\", but must be a number");
    check("shares", "files = []", "`files` is empty");
    check("shares", "service_rates", "`service_rates` is missing");
    check("shares-many-files", "edges = [[0, 1, 2]]", "`edges[0]` must be a pair");
    check_input(Model::Space, "{\"total\": 1, \"total\": 2}", "`total` is given twice");
}

#[test]
fn a_number_out_of_range_is_named() {
    check(
        "copies",
        "request_rates = [0.1, 1.2, 0.3]",
        "`request_rates[1]` is 1.2, but must be a prob",
    );
    check("copies-failures", "recovery = 1.2", "`recovery[0]` is 1.2");
    check("assignment", "capacity = [1, -1, 1]", "`capacity[1]` is -1.0, but must be 0 or more");
    check("assignment", "time_limit = -1", "`time_limit` is -1");
    check("lifetime", "join_rate = nan", "`join_rate` is NaN, but must be a finite number");
    check("lifetime", "failure_rate = 0", "`failure_rate` is 0.0, but must be above 0");
    check("lifetime", "copies = 5", "`copies` is 5, but must be from 1 to 4");
    check("shares", "method\nstep = -1", "`step` is -1, but must be a number above 0");
    check("space", "total = inf", "`total` is inf");
    check(
        "shares",
        "files = [{ name = 'a', rates = 0.1, start = 0.5 }]",
        "file \"a\": `files[0].start` sums",
    );
    check_input(
        Model::Space,
        "{\"files\": [{\"mean\": NaN}]}",
        "`files[0].mean` is not valid JSON",
    );
    check_input(Model::Space, "{\"total\": 1e999}", "`total` is not valid JSON");
}

#[test]
fn an_unknown_word_gets_the_nearest_known_one() {
    check(
        "shares",
        "delay_weight\ndelay_wieght = 1",
        "`delay_wieght` is unknown; did you mean `delay_weight`?",
    );
    check("shares", "files = [{ rate = 1 }]", "`files[0].rate` is unknown; did you mean `rates`?");
    check("shares", "method = 'neighbors'", "did you mean `neighbours`?");
    check("shares-many-files", "edges = [['paris', 'virgina']]", "did you mean `virginia`?");
    check("space", "zzz = 1", "the choices are `total`, `transactions`, `files`");
}

#[test]
fn a_key_that_would_be_ignored_is_refused() {
    check("shares-many-files", "method", "`edges` has no effect with `method` \"newton\"");
    check(
        "space",
        "files = [{ mean = 1, variance = 1, record_mean = 2 }]",
        "`files[0].record_mean` cannot",
    );
    check("assignment", "line_rate", "`files[0].max_wait` needs a `line_rate`");
    check("lifetime", "target_loss = 0.1", "`target_mean` and `target_loss` are both given");
}

#[test]
fn a_problem_with_no_answer_names_a_limit() {
    check(
        "shares",
        "service_rates = 0.25",
        "`service_rates` sum to 1.0, but the files' rates sum to 1.0",
    );
    check("shares-many-files", "edges = [[0, 1]]", "`edges` give no path from node 0 to node 2");
    check(
        "copies",
        "min_copies = 2\nnever_together = [[0, 1, 2]]",
        "`never_together` leaves no room",
    );
    check("copies", "method = 'merged'", "needs identical nodes");
    check(
        "assignment",
        "capacity = 70000",
        "`capacity` sums to 210000, but the files' copies need 230000",
    );
    check("assignment", "capacity = 90000", "file \"file 1\": `files[0].size` is 100000");
    check("assignment", "capacity = [190000, 50000, 0]", "`capacity[0]` cannot be met");
    check("assignment", "line_rate = 1", "`files[0].max_wait[1]` cannot be met");
}

#[test]
fn a_problem_too_large_for_memory_is_told_the_limit() {
    let uneven = format!("nodes = 30\nrequest_rates = [0.1{}]", ", 0.5".repeat(29));
    check("copies", &uneven, "`nodes` number 30, but the limit is 14");
    check(
        "copies",
        "nodes = 1e9",
        "`nodes` gives 1000000000 nodes, but there must be from 1 to 4096",
    );
    check("lifetime", "nodes = 1e12", "`nodes` is too large");
    check("lifetime", "join_rate = 1000\nmax_copies = 1000", "the limit is 512 MiB");
    let file = "{ size = 1, transaction_size = 1, update_ratio = 0, rates = 1, copies = 20 }";
    check("assignment", &format!("nodes = 40\nfiles = [{file}]"), "the limit is 100000");
}

/// Puts each awkward value in place of each number of each example, one at a time.
#[test]
fn no_number_causes_a_panic_or_a_nan() {
    let awkward = ["0", "-1", "1e-300", "1e-40", "1e40", "1e300", "nan"];
    for name in ["shares", "copies-failures", "lifetime", "assignment", "space", "space-libraries"]
    {
        let text = example(name).parse::<toml::Table>().unwrap().to_string();
        let is_separator = |character: char| " \n,[]".contains(character);
        let words: Vec<&str> = text.split_inclusive(is_separator).collect();
        for (place, word) in words.iter().enumerate() {
            let number = word.trim_end_matches(is_separator);
            for value in awkward.iter().filter(|_| number.parse::<f64>().is_ok()) {
                let input = words[..place].concat()
                    + &word.replacen(number, value, 1)
                    + &words[place + 1..].concat();
                match output(model_of(name), input.as_bytes(), false, None) {
                    Ok(printed) => assert!(!printed.contains("NaN"), "{input}\n{printed}"),
                    Err(message) => assert!(message.contains('`'), "{input}\n{message}"),
                }
            }
        }
    }
}
