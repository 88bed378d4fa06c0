"""Methods that maximise a Lagrangian dual, for any problem with an oracle."""
