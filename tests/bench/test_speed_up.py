import pytest

from bench.cluster import speed_up
from bench.deployments import CpuSeconds
from bench.ours import Run, Stage


def run(seconds, services, *stages):
    timed = tuple(Stage("stage", "map", tasks, each, 0, 0, 0, 1, None) for tasks, each in stages)
    return Run("job", seconds, 0, seconds, 0, 1, timed, CpuSeconds(3, services))


@pytest.mark.parametrize(("cores", "apart"), [(2, 2), (4, 1.5)])
def test_the_services_cpu_is_set_apart_only_where_it_takes_a_workers_core(cores, apart):
    figures = speed_up([run(3, 1, (1, 2.75))], [run(2, 1, (2, 1.5), (1, 0.25))], cores)

    assert [figure.value for figure in figures] == [3, 3, 1, 0.25, 2, 3, 1, 0.5, 1.5, apart]
