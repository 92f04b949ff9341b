"""Answer SQL from cubes: a query over tables where that gives the same result, and one over `cubes.NAME`.

`router.py` chooses a cube for each block that reads tables, and `execution.py` computes the rows. A block
matches a cube in four steps, and any of them may refuse it with a reason:

| Step | Requires |
|---|---|
| `sources.py` | The same tables and joins, and each of the cube's own filters |
| `restating.py` | That the keys and the other filters are expressions of dimensions. `grains.py` does time |
| `measures.py` | That each aggregate follows from the cube's measures, or from its dimensions |
| `pushdown.py` | Nothing. It gives the scan the filters that it can apply itself |
"""
