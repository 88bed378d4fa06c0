"""What every solve shares: its settings, its result, and the monitor that times and stops it."""
