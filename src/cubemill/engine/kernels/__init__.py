"""Kernels: tight loops that numba compiles, which take and return NumPy arrays.

Each kernel's `@kernel(...)` line gives its argument dtypes. They share these conventions:

- `valid` is a bool array that is false at NULLs. An empty one means that there are no NULLs.
- `ids` are int32 group ids, from 0 to `groups - 1`, one for each row. Row positions are int32 too.
- `keys` are packed keys (see `cells/packing.py`): uint64, with a row for each word and a column for each
  cell. A field's code is `(word >> shift) & mask`, and code 0 is NULL.
- A limb is 64 bits of a wider two's-complement integer. The lowest limb comes first.

Indexes are often cast to unsigned, because numba then leaves out its check for a negative index.
"""
