"""What `sql` is made of. All but `wording.py` and `checking.py` runs in a child process."""
