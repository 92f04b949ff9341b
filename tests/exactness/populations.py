"""Tables of visits whose members are spread in the ways that make distinct counts hard."""

import random
from functools import cache

import pyarrow as pa

from tests.exactness.mill import dicts
from tests.reference.cube import cube, subsets

ROWS = 4000


def visits(member_of, movers=0):
    """Country and plan follow from the member, except in the last `movers` rows."""
    chance, rows = random.Random(3), []
    for number in range(ROWS):
        member = member_of(chance)
        country = "moved" if number >= ROWS - movers else [None, "de", "fr", "in"][member % 4]
        page = chance.choice([None, *range(6)])
        rows.append(
            {"u": member, "country": country, "plan": member % 3, "page": page, "x": chance.randrange(50)}
        )
    return pa.Table.from_pylist(rows)


POPULATIONS = {
    "settled members": lambda: visits(lambda chance: chance.randrange(400)),
    "one member moves once": lambda: visits(lambda chance: chance.randrange(400), movers=1),
    "many members move": lambda: visits(lambda chance: chance.randrange(400), movers=900),
    "one hot member": lambda: visits(
        lambda chance: 7 if chance.random() < 0.4 else chance.randrange(900), movers=3
    ),
    "three members": lambda: visits(lambda chance: chance.randrange(3)),
    "a member for each row": lambda: visits(lambda chance: chance.randrange(2**50)),
}
VISITED = ("country", "plan", "page")


@cache
def visits_of(population, rows=ROWS):
    """The last rows, since those hold the members that move."""
    return POPULATIONS[population]()[-rows:]


@cache
def cube_of(population, dimensions, measures, rows=ROWS):
    """The reference takes longer than the engine, and its cells are the same for every setup."""
    return tuple(cube(dicts(visits_of(population, rows)), dimensions, subsets(dimensions), measures))
