"""Other tools' files. Each becomes the instance that has the optimum which its own tool would find."""
