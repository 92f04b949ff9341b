"""The tune stage, which samples inputs so that the rest of a job can be planned."""
