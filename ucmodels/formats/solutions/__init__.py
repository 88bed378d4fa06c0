"""Solutions and schedules, in and out of files."""
