"""The object store, which is a directory or an S3 bucket, and the formats of the files in it."""
