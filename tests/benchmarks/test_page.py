from benchmarks.figures import Sheet
from benchmarks.page import tables


def test_subjects_with_the_same_measures_share_a_grid_that_hides_no_miss():
    sheet = Sheet("row")
    for subject, ratios in {"a": (1, 1), "b": (0.5, 0.7), "c": (2, 2)}.items():
        for ratio in ratios:
            sheet.add(f"{subject}: ratio", ratio, least=0.9)
            sheet.add(f"{subject}: time", 4, "s")
    sheet.add("a", 3, "s", most=1)
    grid, rest = tables(list(sheet)).split("\n\n")
    assert grid.splitlines()[2:] == [
        "| a | 1; ≥ 0.9: met | 4 s |",
        "| b | 0.6 (0.5 to 0.7); ≥ 0.9: **missed** | 4 s |",
        "| c | 2; ≥ 0.9: met | 4 s |",
    ]
    assert "≤ 1: **missed**" in rest and "ratio" not in rest
