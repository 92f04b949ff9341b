"""The source rows behind some cells of a cube.

A page takes two steps. A search reads only the columns that the joins, the filters and the order need, and
gives the ids of the page's rows. Then just those rows are fetched whole.
"""
