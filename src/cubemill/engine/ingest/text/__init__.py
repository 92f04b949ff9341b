"""What text formats share: character encodings, and finding the header row."""
