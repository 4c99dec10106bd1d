"""What `http` is made of: the bodies that it sends, and its way through pages."""
