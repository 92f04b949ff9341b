"""The scheduler: it moves jobs through their stages.

There is no scheduler process. Servers and workers both call these functions, and the catalog's locks order
them.
"""
