"""Data that lies under an import root: a file, a folder, an S3 prefix, a Delta table or an Iceberg table.

An import copies a source once, as one batch. A sync keeps a batch for each of its files.
"""
