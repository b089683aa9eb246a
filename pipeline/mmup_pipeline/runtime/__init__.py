"""Running a Beam job from a command: runners, progress, counters and errors."""
