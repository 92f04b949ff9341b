import subprocess
import sys

PROGRAM = """
import sys
from cubemill.engine.metadata.tables import Column, Table
from cubemill.engine.query import bind
from cubemill.service.sandbox.binder_process import warm_up

warm_up()
before = set(sys.modules)
columns = (Column(name="a", type="VARCHAR"), Column(name="d", type="DATE"), Column(name="v", type="DOUBLE"))
table = Table(name="sales", version=1, columns=columns, batches={})
bind("SELECT a, year(d), sum(v) FROM sales WHERE v > 1 GROUP BY CUBE (a, year(d))", {"sales": table})
print(sorted({name.partition(".")[0] for name in set(sys.modules) - before}), "pandas" in sys.modules)
"""


def test_the_first_request_waits_for_no_import():
    ran = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True)

    assert ran.stdout == "[] False\n"
