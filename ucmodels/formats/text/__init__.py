"""Files, encodings, JSON, tables and numbers: what the readers and writers share."""
