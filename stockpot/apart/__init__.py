"""Child processes: with limits for native code that reads users' scripts and files, and for other makers' programs."""
