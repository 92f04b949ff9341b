"""Make, keep and drop layouts.

A layout is the result of an ordinary job. Neither a load nor a user's job ever waits for one, or touches one:
`upkeep` compares each layout with its table afterwards, under the table's lock, and takes the next step.

    declared (from a table's settings) ─┐
                                        ├─▶ due ─▶ building ─▶ current ─ the table changes ─▶ due, or gone
    wishes (from finished jobs) ────────┘                └───▶ failed
"""
