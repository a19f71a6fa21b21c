from benchmarks.figures import Figure
from benchmarks.page import with_row

EMPTY = "Above.\n<!-- figures -->\n<!-- /figures -->\nBelow.\n"
ROWS = ["ingest", "sql", "train"]


def test_a_speed_up_is_their_median_over_ours_and_ranges_over_every_pair():
    figure = Figure("ours", [10, 20, 40], "theirs", [50, 70], faster=True, at_least=3)
    assert (figure.cells[-1], figure.verdict) == ("3.00× faster (1.25–7.00)", "≥ 3×: met")


def test_a_limit_is_on_ours_over_theirs_and_a_miss_is_marked():
    figure = Figure("ours", [6], "theirs", [10], "MB", at_most=0.5)
    assert (figure.cells[-1], figure.verdict) == ("0.600×", "≤ 0.5×: MISSED")


def test_against_nothing_the_limit_is_on_the_measurement():
    figure = Figure("ours", [1600], unit="MB", at_most=1500)
    assert (figure.cells, figure.verdict) == (("ours", "1,600 MB", "", "", ""), "≤ 1,500 MB: MISSED")


def written(page, name, seconds, machine="Laptop.", rows=ROWS):
    return with_row(page, rows, name, [Figure("`work`", [each], at_most=77) for each in seconds], machine)


def test_a_row_replaces_its_own_lines_alone_and_brings_no_target():
    page = written(written(written(EMPTY, "train", [1, 2]), "ingest", [3]), "train", [4])
    assert page.splitlines() == [
        "Above.",
        "<!-- figures -->",
        "Laptop.",
        "",
        "| row | work | measured | against | theirs | ratio (range) |",
        "| --- | --- | --: | --- | --: | --: |",
        "| `ingest` | `work` | 3.00 s |  |  |  |",
        "| `train` | `work` | 4.00 s |  |  |  |",
        "<!-- /figures -->",
        "Below.",
    ]


def test_a_row_stays_under_its_own_machine_until_it_is_measured_again_or_dropped():
    both = written(written(written(EMPTY, "ingest", [1]), "train", [2]), "sql", [3], "Server.")
    laptop, server = both.split("\n\nServer.\n")
    assert ["`train`" in laptop, "`sql`" in laptop, "`sql`" in server] == [True, False, True]
    only_the_server = written(written(EMPTY, "sql", [3], "Server."), "ingest", [4], "Server.")
    assert written(both, "ingest", [4], "Server.", rows=["ingest", "sql"]) == only_the_server
