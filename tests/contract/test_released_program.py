import json
import subprocess
import sys
from pathlib import Path

PROGRAM = Path(__file__).with_name("released_program.py")
SALES = "region,shop,amount\nnorth,1,10\nnorth,2,20\nsouth,2,40\nsouth,2,80\nwest,3,160\n"


def test_a_program_written_for_the_first_release_still_runs(tmp_path):
    (tmp_path / "sales.csv").write_text(SALES)
    command = [sys.executable, PROGRAM, tmp_path / "sales.csv", tmp_path / "store"]
    printed = json.loads(subprocess.check_output(command))

    regions = [["north", 30, 2], ["south", 120, 1], ["west", 160, 1]]
    assert printed["measures"] == ["revenue", "shops"]
    assert "commit" in printed["plan"]
    assert sorted(printed["cells"], key=str) == [*([*row, 0] for row in regions), [None, 310, 3, 1]]
    assert printed["slices"] == [regions, [[150, 2]]]
    assert printed["rows_laid_out"] == 5
    assert "regoin" in printed["refusal"]
