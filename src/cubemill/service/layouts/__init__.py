"""Build, keep and drop layouts. A layout is a second copy of a table, partitioned by a key and sorted.

A layout is wanted because a table's settings declare it (`declared`), or because finished jobs would have
been faster with it (`advisor`). `status` works out how far each has got, and `reconcile` takes its next step:

    declared ─┐                       ┌─ the table changes ─▶ behind ─┐
              ├─▶ due ─▶ building ─▶ current ◀──────── updating ◀─────┤
    advised ──┘             │         └─ deltas pile up ─▶ merge due ─┘
                            └─▶ failed

Ordinary jobs build and update it, in the background. Neither a load nor a user's job ever waits for one.
"""
