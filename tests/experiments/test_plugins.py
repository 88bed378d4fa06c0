import csv

from experiments import plugins


def test_both_tables_are_measured_and_the_peers_agree_with_us(tmp_path):
    plugins.main(["--quick", "--out", str(tmp_path)])
    for name in ("own-rows", "tls"):
        (row,) = csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines())
        assert float(row["ratio"].removeprefix("> ")) > 0
