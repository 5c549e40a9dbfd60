//! Each policy costs what arithmetic says that it should.

use super::*;

/// Rows on one file of a GB, each as its day, site and op.
fn days(rows: &[(u32, &str, &str)]) -> String {
    rows.iter().map(|(day, site, op)| format!("{},{site},{op},f,1e9\n", day * 86_400)).collect()
}

/// Lists the simple policies' costs.
fn cents(report: &Report) -> Vec<f64> {
    report.baselines.iter().map(|baseline| (baseline.outcome.cost * 1e8).round() / 1e6).collect()
}

#[test]
fn simple_policies_cost_what_arithmetic_says() {
    let rows = days(&[(1, "b", "read"), (2, "b", "read"), (7, "b", "read"), (10, "a", "read")]);
    let report = report(&rows, PINNED);
    let beyond_the_pinned_copy = [6.0, 2.0 + 10.0, 2.0 + 9.0, 4.0 + 5.0, 4.0 + 1.0];
    assert_eq!(cents(&report), beyond_the_pinned_copy.map(|cents| cents + 10.0));
    let one_site = report.baselines[0].outcome;
    assert_eq!((one_site.bytes_between_sites, one_site.local_read_fraction), (3_000_000_000, 0.25));
    assert!((one_site.mean_latency_ms - 75.0).abs() < 1e-9);
}

#[test]
fn a_write_goes_to_every_copy_and_a_delete_ends_the_storage() {
    let ops = ["write", "read", "write", "read", "delete", "read"];
    let rows: Vec<_> = (0..).zip(ops).map(|(day, op)| (day, "b", op)).collect();
    let report = report(&days(&rows), PINNED);
    let writes_and_pinned_copy = 16.0 + 4.0;
    assert_eq!(
        cents(&report),
        [4.0, 4.0, 6.0, 6.0, 4.0].map(|cents| cents + writes_and_pinned_copy)
    );
    assert_eq!((report.isobar.bytes_between_sites, report.missing_reads), (4_000_000_000, 1));
}

#[test]
fn waiting_is_charged_for_reads_and_for_writes() {
    let report =
        report("0,a,write,f,1\n1,b,write,f,1\n2,b,read,f,1", "--min-copies 1 --delay-price 5");
    assert!((report.isobar.waiting_cost - 1.0).abs() < 1e-9);
}

#[test]
fn two_copies_are_the_default() {
    let isobar = report(&days(&[(3, "b", "read")]), "").isobar;
    assert!((isobar.cost - 0.06).abs() < 1e-9 && isobar.local_read_fraction == 1.0, "{isobar:?}");
}

#[test]
fn a_guest_serves_the_second_read_and_goes_when_idle() {
    let rows = days(&[(0, "b", "read"), (1, "b", "read"), (100, "a", "read")]);
    let Report { isobar, retargets, .. } = report(&rows, PINNED);
    assert_eq!((isobar.bytes_between_sites, retargets), (1_000_000_000, 0));
    assert!((1.02..1.04).contains(&isobar.storage_cost), "{isobar:?}");
}

#[test]
fn a_site_does_not_fetch_back_what_it_wrote_over_a_file_that_it_reads() {
    let rows = "0,b,read,f,1e6\n1,b,write,f,1e6\n2,b,read,f,1e6";
    assert_eq!(report(rows, PINNED).isobar.bytes_between_sites, 2_000_000);
}

#[test]
fn range_reads_bring_a_whole_copy_once_patience_is_over() {
    let ranges: String = (0..100).map(|second| format!("{second},b,read,f,4096\n")).collect();
    let local_reads = |patience: &str| {
        let options = format!("--pin a --min-copies 1 --patience {patience}");
        let report = report(&format!("0,a,write,f,1e7\n{ranges}"), &options);
        assert_eq!((report.retargets, report.range_reads), (1, 100));
        (100.0 * report.isobar.local_read_fraction).round()
    };
    // Half of it passes before the meter gives a rate.
    assert_eq!([local_reads("20s"), local_reads("40s")], [70.0, 40.0]);
}

#[test]
fn waiting_on_a_scan_of_small_files_brings_the_rest_of_their_folder() {
    let rows: String = (0..1000).map(|file| format!("{file},b,read,d/{file},4096\n")).collect();
    assert!(report(&rows, "--pin a --min-copies 1").isobar.local_read_fraction > 0.9);
    assert_eq!(report(&rows, PINNED).retargets, 0);
}

#[test]
fn the_table_the_json_and_the_chart_give_the_same_cost() {
    let chart = tempfile::Builder::new().suffix(".svg").tempfile().unwrap();
    let options = format!("{PINNED} --plot {}", chart.path().display());
    let report = report(&days(&[(4, "b", "read")]), &options);
    let json = serde_json::to_value(&report).unwrap();
    assert!((json["cost"].as_f64().unwrap() - 0.06).abs() < 1e-9);
    assert_eq!(json["baselines"][1]["policy"], "everywhere");
    let table = report.to_string();
    assert!(
        table.lines().any(|line| line.split_whitespace().take(2).eq(["Isobar", "0.0600"])),
        "{table}"
    );
    assert!(std::fs::read_to_string(chart).unwrap().contains("$0.0600"));
}
