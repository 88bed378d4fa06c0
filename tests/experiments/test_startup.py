import csv

from experiments import startup


def test_the_quick_form_times_both_trees(tmp_path):
    startup.main(["--quick", "--release", str(startup.ROOT), "--out", str(tmp_path)])
    first, whole = csv.DictReader((tmp_path / "startup.csv").read_text().splitlines())
    assert 0 < float(first["this"]) <= float(whole["this"])
    assert float(whole["ratio"]) == float(whole["this"]) / float(whole["release"])
