from streams.reports.tables import csv_table


def test_text_cannot_become_a_formula_and_numbers_stay_numbers(tmp_path):
    with csv_table(tmp_path / "table.csv", "abcdefg") as write:
        write("=1+1", "@SUM(A1)", " -2+3", '<script>"=1+1', "007", -0.1, None)
    row = (tmp_path / "table.csv").read_text().splitlines()[1]
    assert row == '\'=1+1,\'@SUM(A1),\' -2+3,"<script>""=1+1",007,-0.1,'
